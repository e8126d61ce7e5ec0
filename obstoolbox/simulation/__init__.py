"""The time-stepping kernels, one for each kind of system, and networks of systems."""
