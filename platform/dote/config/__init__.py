"""The config of each command. Its keys are those of the command line."""
