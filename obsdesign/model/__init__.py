"""The building blocks of specs and results: values as people type them, sections, guarantees, witnesses."""
