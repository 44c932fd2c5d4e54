"""Building a topology and its matrices from what the readers found."""
