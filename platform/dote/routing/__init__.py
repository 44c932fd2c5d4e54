"""What a routing is, and what it scores on a matrix."""
