"""Baselines: the schemes that a policy is compared with, behind the same interface."""
