"""The record of the checks that an observer passed or failed, alike for every family."""

import html
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from obstoolbox.errors import AccuracyError
from obstoolbox.linalg.tolerances import FORWARD_LIMIT, RESIDUAL_LIMIT
from obstoolbox.systems.storage import Storable

if TYPE_CHECKING:
    import pandas as pd

#: The share by which a figure may miss the bound that an optimiser met, to its own tolerance.
SOLVER_SLACK = 1e-6


@dataclass(frozen=True)
class Check(Storable, tag="check"):
    """One figure of a certificate. It passes when `value` is under `limit`; NaN fails.

    Attributes
    ----------
    name : str
        Such as ``"stability"``, ``"residual"``, ``"forward_error"`` or ``"poles"``.
    value, limit : float
        What was measured, and what it has to stay under.
    meaning : str
        What `value` is, in words.
    """

    name: str
    value: float
    limit: float
    meaning: str

    @property
    def passed(self) -> bool:
        """Whether `value` is under `limit`."""
        return bool(self.value < self.limit)

    def __str__(self) -> str:
        relation = "under" if self.passed else "not under"
        return f"{self.meaning} is {self.value:.3g}, {relation} {self.limit:.3g}"


@dataclass(frozen=True, repr=False)
class Certificate(Storable, tag="certificate"):
    """The checks of an observer against a plant. It is true when all of them pass.

    Attributes
    ----------
    checks : tuple of Check
        Also found by name, as in ``certificate["forward_error"]``.
    """

    checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return not self.failures

    @property
    def failures(self) -> tuple[Check, ...]:
        """The checks that failed."""
        return tuple(check for check in self.checks if not check.passed)

    @property
    def residual(self) -> float:
        """Relative residual of the observer equations; NaN where there is no such check."""
        return next((check.value for check in self.checks if check.name == "residual"), math.nan)

    def to_pandas(self) -> "pd.DataFrame":
        """One row a check: its value, its limit, whether it passed and what it means."""
        import pandas as pd

        return pd.DataFrame(
            [(check.value, check.limit, check.passed, check.meaning) for check in self.checks],
            index=pd.Index([check.name for check in self.checks], name="check"),
            columns=["value", "limit", "passed", "meaning"],
        )

    def __bool__(self) -> bool:
        return self.passed

    def __getitem__(self, name: str) -> Check:
        for check in self.checks:
            if check.name == name:
                return check
        raise KeyError(f"no check {name!r}; there are {[check.name for check in self.checks]}")

    def __repr__(self) -> str:
        lines = [f"  {'ok    ' if c.passed else 'FAILED'} {c.name}: {c}" for c in self.checks]
        return "\n".join([f"Certificate: {'passed' if self else 'FAILED'}", *lines])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def residual_check(value: float) -> Check:
    """How nearly the observer's matrices meet their equations."""
    meaning = "the relative residual of the observer equations"
    return Check("residual", value, RESIDUAL_LIMIT, meaning)


def forward_check(value: float, over: str = "the plant's band") -> Check:
    """How much error is left in the estimate, over some range of frequencies."""
    meaning = f"the error of the estimate relative to the state, over {over}"
    return Check("forward_error", value, FORWARD_LIMIT, meaning)


def require(certificate: Certificate, what: str, advice: str) -> Certificate:
    """Return a certificate that passed; otherwise refuse the design with its figures."""
    if not certificate:
        reasons = "; ".join(str(check) for check in certificate.failures)
        raise AccuracyError(
            f"{what} could not be verified in double precision: {reasons}. {advice}"
        )
    return certificate
