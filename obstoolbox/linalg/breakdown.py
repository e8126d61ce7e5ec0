"""One class of error for a numerical method that breaks down, so that a retry hides no bug."""

from collections.abc import Callable
from typing import Any

import numpy as np


def call_solver(solve: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """Call SciPy or CVXOPT, which report overflow and lost rank as plain `ValueError`."""
    try:
        return solve(*args, **options)
    except ValueError as error:
        raise np.linalg.LinAlgError(*error.args) from error
