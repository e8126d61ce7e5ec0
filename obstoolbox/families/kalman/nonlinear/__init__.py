"""The extended and unscented filters: how a belief passes through a nonlinear model."""
