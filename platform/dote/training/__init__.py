"""One training loop and its resumable state."""
