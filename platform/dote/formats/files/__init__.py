"""Finding, opening and decoding a user's files."""
