"""The engine that runs networks of systems."""
