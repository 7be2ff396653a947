"""The enclosures in which every check is computed. Start with `enclosed` and `base`."""
