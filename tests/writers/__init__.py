"""Writers of every layout that dote reads. They share no code with dote, so that they can check it."""
