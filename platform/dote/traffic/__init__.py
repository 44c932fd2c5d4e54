"""Traces, their windows and time splits, synthetic traffic, and the shard store."""
