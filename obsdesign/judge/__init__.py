"""Every verdict is given here. No solver or design code is imported until a search needs it."""
