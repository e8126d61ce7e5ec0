"""The design methods, one a file."""
