"""The plant classes, their conversion and validation, and plant files."""
