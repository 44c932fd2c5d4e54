"""The parts of `retrain`, `status`, `promote` and `rollback`."""
