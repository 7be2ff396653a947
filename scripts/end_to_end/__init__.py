"""The campaign that drives `run`, `online` and compiled C with a true plant. It uses the public interface alone."""
