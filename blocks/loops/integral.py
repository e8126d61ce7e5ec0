"""The integral action of a closed loop, which stops while it would push into a limit."""

import functools
from typing import Any

import numpy as np

from blocks.block import Block, Icon
from blocks.library.nonlinear import Saturation
from blocks.parameters import settable
from obstoolbox.toolkit import Array, BlockEquations, as_matrix, as_vector, warn

#: A command within this share of its terms is the one that was asked for.
_MATCHED = 1e-6


class ConditionalIntegral(Block, name="integral"):
    """``y = gain @ z``, where z integrates or sums the error ``u``, and y is subtracted.

    An entry of z stands still while it would drive ``command`` further past a limit of `limits`.
    """

    drawn_as = Icon("anti-windup", "#dcebfa", loop_start=3)  # the command is fed back to it

    @settable
    def __init__(
        self, gain: Any, limits: Saturation, x0: Any, dt: Any, *, name: str | None = None
    ) -> None:
        super().__init__(name)
        self.gain, self.time_base = as_matrix(gain, "gain"), dt
        self.x0 = as_vector(x0, "x0", self.gain.shape[1])
        self.add_input("u", self.gain.shape[1])
        self.add_input("command", len(self.gain))
        self.add_output("y", len(self.gain))

    def write_equations(self, eq: BlockEquations) -> None:
        m, limits = len(self.gain), vars(self)["limits"]
        levels = np.r_[np.broadcast_to(limits.upper, m), np.broadcast_to(-limits.lower, m)]
        sides = eq.gain(np.r_[np.eye(m), -np.eye(m)], "command", 2 * m)
        allowed = functools.partial(_allowed, np.r_[-self.gain, self.gain])
        self._integrate(
            eq, eq.function(allowed, ["u", eq.switch(sides, 2 * m, levels)], len(self.x0))
        )

    def write_small_signals(self, eq: BlockEquations) -> None:
        self._integrate(eq, eq["u"])

    def _integrate(self, eq: BlockEquations, error: Array) -> None:
        one = np.eye(len(error))
        eq.linear((one * bool(eq.period), one, self.gain, 0 * self.gain), error, "y", self.x0)


def _allowed(pushes: Array, error: Array, reached: Array) -> Array:
    """The error, less what pushes into a limit that is reached. `pushes` has a row a limit."""
    rising, falling = np.maximum(error, 0), np.minimum(error, 0)
    for k, push in enumerate(pushes):
        rising, falling = (
            rising * (1 - reached[k] * (push > 0)),
            falling * (1 - reached[k] * (push < 0)),
        )
    return rising + falling


def initial_integral(gain: Array, feedback: Array, u0: Array) -> Array:
    """The z at which ``-feedback - gain @ z`` is u0, or as near to it as z can bring it."""
    z = np.linalg.lstsq(gain, -feedback - u0, rcond=None)[0]
    command = -feedback - gain @ z
    if (np.abs(command - u0) > _MATCHED * (np.abs(feedback) + np.abs(u0))).any():
        warn(
            f"the integral cannot bring every input to u0; the first command is {command}",
            stacklevel=4,
        )
    return z
