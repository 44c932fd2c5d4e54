"""A mutation fuzzer for the readers. `make fuzz` runs it."""
