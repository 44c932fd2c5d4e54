"""Linear programs, their back ends, and the oracle."""
