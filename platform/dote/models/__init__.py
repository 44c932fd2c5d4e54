"""The networks that turn a window into a routing."""
