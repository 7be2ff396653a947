"""Reading and writing: specs, gain files, matrix files, logs and tables."""
