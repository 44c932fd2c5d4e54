"""Tables, and the numbers, times, names and units in their cells."""
