"""What a filter's stream watches for, so that no run is wrong in silence."""

import numpy as np

from obstoolbox.families.kalman.core.passes import Results
from obstoolbox.families.kalman.runner import Piece
from obstoolbox.linalg.tolerances import ENTRY_ROUNDING, FORWARD_LIMIT, Array

#: So many rejections in a row are no outliers.
_LOST = 20


def locked_out(
    piece: Piece, rejected: Array, before: tuple[int, ...], labels: list[str]
) -> tuple[list[str], tuple[int, ...]]:
    """A warning for each output that the gate keeps shutting out, and its rejections in a row.

    `before` counts those up to this piece, and `rejected` is output by time.
    """
    if not (any(before) or rejected.any()):
        return [], before
    messages, after = [], []
    for label, count, y, out in zip(labels, before, piece.y, rejected, strict=True):
        judged = np.flatnonzero(~np.isnan(y))
        place = np.arange(len(judged))
        runs = place - np.maximum.accumulate(np.where(out[judged], -1 - count, place))
        after.append(int(runs[-1]) if len(runs) else count)
        if (runs == _LOST).any():
            messages.append(
                f"the gate rejected {label!r} in {_LOST} samples in a row, up to "
                f"{piece.row(judged[np.argmax(runs == _LOST)])}. Unless that sensor failed there, "
                "the filter has lost track: raise Q or P0, or widen the gate"
            )
    return messages, tuple(after)


def contradicted(
    piece: Piece, misfit: Array, exact: Array, sizes: Array, labels: list[str]
) -> str | None:
    """A warning, if the estimate misses a measurement that is marked as `exact`.

    `misfit` is output by time, and `sizes` are those of the terms that make up each output.
    """
    missed = exact & (np.abs(misfit) > FORWARD_LIMIT * sizes)
    if not missed.any():
        return None
    k, i = np.argwhere(missed.T)[0]
    return (
        f"R gives {labels[i]!r} no noise, but at {piece.row(k)} it is {abs(misfit[i, k]):.3g} away "
        "from what the filter already knows exactly. Such measurements are ignored; raise R or Q"
    )


def precision_lost(
    piece: Piece, results: Results, used: Array, terms: Array, root: Array, labels: list[str]
) -> str | None:
    """A warning, if a measurement's noise is smaller than the rounding of its innovation.

    A correction brings the error down to that noise by a subtraction. `terms` are the sizes of
    what was subtracted, output by time, and `root` is that of the filter's own R.
    """
    noise = np.linalg.norm(root[None] if piece.roots is None else piece.roots, axis=2).T
    sizes = np.fmax(np.fmax(terms, results.deviation.T), np.abs(results.innovation.T))
    lost = (sizes > noise / ENTRY_ROUNDING) & (noise > 0) & used
    if not lost.any():
        return None
    k, i = np.argwhere(lost.T)[0]
    return (
        f"double precision has run out at {piece.row(k)}: predicting {labels[i]!r} takes numbers "
        f"of {sizes[i, k]:.3g}, whose rounding hides its noise of "
        f"{np.broadcast_to(noise, lost.shape)[i, k]:.3g}. From there on the estimates may lie far "
        "outside their bands. Sample faster, take a large offset out, or check x0, P0 and R"
    )
