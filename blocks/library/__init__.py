"""The kinds of block."""
