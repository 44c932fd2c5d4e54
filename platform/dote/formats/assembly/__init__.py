"""From what the readers found to a topology and its matrices."""
