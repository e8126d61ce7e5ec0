"""Refusals that families share: of a mode that no output sees, and of a plant too large."""

from typing import Any

import numpy as np

from obstoolbox.errors import AccuracyError, ObserverError
from obstoolbox.linalg.pencil.scaling import pencil_scales
from obstoolbox.linalg.scaling import row_scales, state_scales
from obstoolbox.linalg.staircase import Staircase
from obstoolbox.linalg.tolerances import ENTRY_ROUNDING, ROUNDING, Array, stability_margin
from obstoolbox.systems.arguments import format_poles, states_sentence
from obstoolbox.systems.plant import model_of

_AT_MODE = 1e-6  # a motion leaves this little of the equations; a repeated mode is known no better
_MOST_MODES = 8  # as many as a message lists
#: Couplings that are kept must be this many times those that are dropped, for a rank to be sure.
RANK_GAP = 1e3


def moved_states(plant: Any, modes: Array, unknown: tuple[Array, Array] | None = None) -> str:
    """A sentence that names the states which move, at these modes, while the outputs stay 0.

    `unknown` holds the columns by which unknown inputs enter the state equation and the outputs.
    """
    n, A, C = plant.nstates, plant.A, plant.C
    E = np.eye(n)
    if model_of(plant).is_implicit:
        E = plant.E
        left, right = pencil_scales(E, A, plant.B, C)
    else:
        left = 1 / (right := state_scales(A, C))
    E, A = (left[:, None] * M * right for M in (E, A))
    drive, direct = unknown or (np.zeros((n, 0)), np.zeros((len(C), 0)))
    shares = np.zeros(n)
    for mode in modes[modes.imag >= 0][:_MOST_MODES]:
        size = np.linalg.norm(A) + abs(mode) * np.linalg.norm(E) or 1.0
        rows = row_scales(C * right)[:, None]
        inputs = np.vstack([left[:, None] * drive / size, rows * direct])
        states = np.vstack([(A - mode * E) / size, rows * C * right])
        _, values, Vh = np.linalg.svd(np.hstack([states, inputs * row_scales(inputs.T)]))
        values = np.pad(values, (0, len(Vh) - len(values)))
        unseen = Vh[values <= max(min(_AT_MODE, RANK_GAP * values[-1] + ROUNDING), values[-1]), :n]
        shares = np.maximum(shares, np.linalg.norm(unseen, axis=0))
    return states_sentence(plant.state_labels, shares)


def require_clear_rank(stair: Staircase, modes: Array, rounding: float = 0.0) -> None:
    """Raise `AccuracyError` if it took a close rank decision to call these modes unobservable.

    `rounding` is the relative error of the pair, where that was derived from the plant.
    """
    dropped, kept = stair.largest_dropped, stair.smallest_kept
    if dropped > ROUNDING + rounding or kept < RANK_GAP * dropped:
        raise AccuracyError(
            f"double precision cannot tell whether the outputs see the mode at "
            f"{format_poles(modes)}: a coupling of {dropped:.1e} was taken for rounding, and one "
            f"of {kept:.1e} was not. Add a sensor that sees it well"
        )


def require_lasting(modes: Array, discrete: bool, size: float) -> None:
    """Raise `AccuracyError` if these unseen modes all decay, though too slowly to be verified."""
    if stability_margin(modes, discrete).min() > ENTRY_ROUNDING * max(size, discrete):
        raise AccuracyError(
            f"no output sees the mode at {format_poles(modes)}, and beside a plant of norm "
            f"{size:.1e} double precision cannot tell whether it decays. Add a sensor that sees it"
        )


def require_size(states: int, max_states: int, design: str) -> None:
    """Refuse a plant for which the `design` would take too long."""
    if states > max_states:
        raise ObserverError(
            f"the plant has {states} states, past the limit of {max_states} for {design}; reduce "
            f"the model, or pass max_states={states} and wait"
        )
