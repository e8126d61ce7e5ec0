"""The usual closed loop: its wiring, its gains, its poles and margins."""
