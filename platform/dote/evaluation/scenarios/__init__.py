"""Schemes under failures, noise, drift and adversarial demands."""
