"""Observers whose error does not depend on some inputs, and estimators of those inputs."""
