"""The library's own observers, each stated as a `Program`."""
