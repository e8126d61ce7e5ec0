"""Nonlinear plants as users write them. `tracing` is the way in, and states the interface."""
