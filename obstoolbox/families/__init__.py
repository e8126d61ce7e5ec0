"""The design methods. Each folder holds all that only its family needs."""
