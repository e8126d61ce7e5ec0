"""What single precision would cost the linear parts of a diagram."""

import warnings

import numpy as np

from obstoolbox.files.c.single_precision import FLOAT_LIMIT, check_single_precision
from obstoolbox.linalg.scaling import scaled_matrix
from obstoolbox.observers.linear import LinearObserver
from obstoolbox.simulation.network.elements import Part

#: A pole this near the unit circle is on it, as an integrator's is, even if it is a double one.
_ON_CIRCLE = 1e-7


def check_part(part: Part) -> None:
    """Judge an observer as its own export does, and any other stable part by its poles."""
    if isinstance(part.system, LinearObserver):
        return check_single_precision(part.system, part.system._code(None, False))
    if not len(part.A):
        return
    rounded = part.A.astype(np.float32).astype(float)
    margin, left = (
        1 - abs(np.linalg.eigvals(scaled_matrix(A)[0])).max() for A in (part.A, rounded)
    )
    change = max(abs(left - margin), float(np.finfo(np.float32).epsneg))
    if margin > _ON_CIRCLE and change > FLOAT_LIMIT * margin:
        share = f"{100 * min(change / margin, 1):.2g} %"
        lost = (
            "is not stable"
            if left <= 0
            else f"loses accuracy: its slowest decay may change by {share}"
        )
        warnings.warn(
            f"in float {part.name} {lost}. Use precision='double', a longer sample time, or "
            "several blocks of lower order",
            stacklevel=4,
        )
