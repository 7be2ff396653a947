"""A result as HTML: one self-contained page, or a summary for a notebook."""
