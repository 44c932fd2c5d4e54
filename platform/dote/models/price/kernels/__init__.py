"""The price model's compiled path on the CPU."""
