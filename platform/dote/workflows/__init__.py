"""One module per command: plain functions from typed config to typed result."""
