"""Loops over the API: `sweep` and `regress`."""
