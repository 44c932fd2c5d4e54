"""The neural networks that turn a window into a routing."""
