"""The parts of a sweep, which `dote sweep` and `dote retrain` share."""
