"""Time stepping of ``E Delta^alpha x[k+1] = A x[k] + B u[k]``, with the whole memory."""

from functools import cached_property
from typing import Any

import numpy as np

from obstoolbox.errors import warn
from obstoolbox.families.fractional.memory import BLOCK, OnlineConvolution
from obstoolbox.families.fractional.recursion import recursion
from obstoolbox.linalg.tolerances import RESIDUAL_LIMIT, Array
from obstoolbox.systems.arguments import as_count

# A batch of several samples is solved by one matrix. It has at most so many rows, and spans no
# more growth than this, so that an unstable mode that nothing excites stays at 0.
_MOST_ROWS = 512
_MOST_GROWTH = 1e6


class FractionalKernel:
    """A fractional system and its past. Any split of the input gives the same states.

    E may be singular of any index, and None for the identity. `memory` is the number of past
    samples in a difference: None for all, one number, or one a state with inf for all.

    Attributes
    ----------
    lead : int
        How many future inputs the state needs.
    direct : ndarray
        The state at the next sample is ``free() + direct @ u``, if `lead` is 0.
    projected : bool
        Whether x0 had to be moved to meet the constraints; known after the first sample.
    """

    def __init__(
        self,
        E: Array | None,
        A: Array,
        B: Array,
        alpha: Array,
        x0: Array | None = None,
        memory: Any = None,
    ) -> None:
        n = len(A)
        lengths = as_memory(memory, n)
        rule = recursion(np.eye(n) if E is None else E, A, B, alpha, lengths)
        self._rule = rule
        self._memory = OnlineConvolution(alpha[rule.states], rule.shifts, lengths[rule.states])
        self._x0: Array | None = np.zeros(n) if x0 is None else np.array(x0, dtype=float)
        self._carried = np.zeros(n)  # what the last state and input add to the next state
        self._free: Array | None = None
        self.lead = rule.lead
        self.direct = rule.inputs[1]
        self.projected = False

    def advance(self, U: Array, future: Array | None = None) -> Array:
        """The states at the next samples, signal by time like the inputs `U`.

        A system with a `lead` also reads the inputs after U from `future`. Where they run out,
        the last one is held.
        """
        rule, count = self._rule, U.shape[1]
        X = np.empty((count, len(self._carried)))
        if not count:
            return X.T
        if self.lead:
            U = U if future is None else np.hstack([U, future[:, : self.lead]])
            U = np.pad(U, ((0, 0), (0, count + self.lead - U.shape[1])), mode="edge")
        with np.errstate(over="ignore", invalid="ignore"):
            # Until a sample is solved, its row of X holds what the inputs add to it.
            X[:] = sum(U[:, i : i + count].T @ M.T for i, M in enumerate(rule.inputs[1:]))
            X[1:] += U[:, : count - 1].T @ rule.inputs[0].T
            done = 0
            if self._x0 is not None:
                X[0] = self._start(U)
                self._commit(X[:1])
                done = 1
            while done < count:
                done += self._solve_batch(X[done:])
            self._carried += rule.inputs[0] @ U[:, count - 1]
        return X.T

    def free(self) -> Array:
        """The state at the next sample if its input were 0. Read it, but do not write to it."""
        if self._free is None:
            rule = self._rule
            if self.lead:
                raise ValueError(
                    f"{_needs(self.lead)}, so it cannot run one sample at a time or in a loop "
                    "with nonlinear blocks"
                )
            if self._x0 is not None:
                self._free = self._x0 - rule.correction @ (rule.constraints @ self._x0)
            else:
                with np.errstate(over="ignore", invalid="ignore"):
                    self._free = self._carried + rule.recall @ self._memory.past_sums(1)[:, 0]
        return self._free

    def step(self, u: Array) -> Array:
        """Take the next sample with this input, and return its state."""
        free = self.free()
        with np.errstate(over="ignore", invalid="ignore"):
            x = free + self.direct @ u if self._x0 is None else self._start(u[:, None])
            self._commit(x[None])
            self._carried += self._rule.inputs[0] @ u
        return x

    def warn_of_future(self) -> None:
        """Say that the end of a simulation rests on inputs that were not given."""
        if lead := self.lead:
            warn(
                f"{_needs(lead)}. Past the end of the record the last input is held, which affects "
                f"the last {'sample' if lead == 1 else f'{lead} samples'}",
                stacklevel=3,
            )

    def _start(self, U: Array) -> Array:
        """The consistent state nearest to x0."""
        rule, x0 = self._rule, self._x0
        assert x0 is not None
        wanted = np.einsum("irm,mi->r", rule.offsets, U[:, : len(rule.offsets)])
        x = x0 + rule.correction @ (wanted - rule.constraints @ x0)
        size = np.linalg.norm(np.hypot(x, x0) / rule.scales)
        self.projected = bool(np.linalg.norm((x - x0) / rule.scales) > RESIDUAL_LIMIT * size)
        self._x0 = None
        return x

    def _solve_batch(self, X: Array) -> int:
        """Turn the first rows of X into states, as many as go at once, and say how many."""
        n = X.shape[1]
        count = min(len(X), self._memory.room)
        count = min(count, len(self._response) // n) if count > 1 else 1
        batch = X[:count]
        batch += (self._rule.recall @ self._memory.past_sums(count)).T
        batch[0] += self._carried
        if count > 1:
            batch[:] = (self._response[: count * n, : count * n] @ batch.ravel()).reshape(count, n)
        self._commit(batch)
        return count

    def _commit(self, X: Array) -> None:
        self._memory.store(X[:, self._rule.states].T)
        self._carried = self._rule.previous @ X[-1]
        self._free = None

    @cached_property
    def _response(self) -> Array:
        """The block Toeplitz matrix from what enters the states of a batch to those states."""
        rule, n = self._rule, len(self._carried)
        pulses = [np.eye(n)]
        while len(pulses) < min(BLOCK, _MOST_ROWS // n):
            lags = self._memory.near[:, len(pulses) : 0 : -1]
            remembered = np.einsum("cj,jcs->cs", lags, np.array(pulses)[:, rule.states])
            pulse = rule.previous @ pulses[-1] + rule.recall @ remembered
            if not np.abs(pulse * rule.scales / rule.scales[:, None]).max() < _MOST_GROWTH:
                break
            pulses.append(pulse)
        count = len(pulses)
        lag = np.subtract.outer(np.arange(count), np.arange(count))
        blocks = np.array([*pulses, np.zeros((n, n))])[np.where(lag < 0, count, lag)]
        return blocks.transpose(0, 2, 1, 3).reshape(count * n, count * n)


def as_memory(memory: Any, states: int) -> Array:
    """The memory length of each state; inf for the whole memory."""
    if memory is None:
        return np.full(states, np.inf)
    if np.shape(memory) == (states,):
        return np.array([_as_length(length) for length in memory])
    return np.full(states, _as_length(memory))


def _as_length(length: Any) -> float:
    if isinstance(length, float) and (length == np.inf or length.is_integer()):
        return length if length == np.inf else float(as_count(int(length), "memory", 1))
    return float(as_count(length, "memory", 1))


def _needs(lead: int) -> str:
    ahead = "1 sample" if lead == 1 else f"{lead} samples"
    return f"the fractional system is not causal: its state needs future inputs, {ahead} ahead"
