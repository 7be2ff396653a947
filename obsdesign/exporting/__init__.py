"""An observer for use without this package: as C, as a Python module, or as a MAT file."""
