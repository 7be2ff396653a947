"""Searches for the worst timing and disturbance, and their confirmation. No `proven` rests on them."""
