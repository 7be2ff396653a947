"""Schedules, clocks, online observers and arcs in hybrid time (t, j)."""
