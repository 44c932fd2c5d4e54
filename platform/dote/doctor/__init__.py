"""The checks of `dote doctor`."""
