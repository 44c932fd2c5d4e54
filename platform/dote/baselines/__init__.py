"""Rival schemes, behind the same interface as a policy."""
