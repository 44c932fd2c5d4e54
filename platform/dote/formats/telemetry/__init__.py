"""Answers of monitoring servers, as tables. Nothing here opens a file or a connection."""
