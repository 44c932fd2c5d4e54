"""The functions that `dote` exports. Each imports what it needs when it is called, so `import dote` stays quick."""
