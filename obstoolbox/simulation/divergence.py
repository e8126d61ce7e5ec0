"""The error that a simulation can end in."""

__all__ = ["DivergenceError"]


class DivergenceError(ValueError):
    """A simulation left the range of floating-point numbers, or its integrator could not go on.

    Attributes
    ----------
    time : float
        When it happened. A simulation that ends earlier shows how.
    cause : str
        What was seen.
    """

    def __init__(self, time: float, cause: str = "a signal became infinite or NaN") -> None:
        super().__init__(time, cause)
        self.time, self.cause = time, cause

    def __str__(self) -> str:
        return (
            f"the simulation diverged at t = {self.time:.6g}: {self.cause}. Simulate a shorter "
            "time to see how"
        )
