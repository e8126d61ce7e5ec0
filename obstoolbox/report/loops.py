"""The poles and the margins of any loop, and of one through an observer, as tables."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.optimize

from obstoolbox.errors import AccuracyError, NotApplicableError
from obstoolbox.linalg.margins import COLUMNS, Sensitivity
from obstoolbox.linalg.scaling import scaled_matrix
from obstoolbox.linalg.tolerances import RESIDUAL_LIMIT, decay_rates, decays, stability_margin
from obstoolbox.simulation.solvers.discretisation import discretise
from obstoolbox.systems.plant import model_of
from obstoolbox.systems.statespace import period_of

if TYPE_CHECKING:
    import pandas as pd

#: A relative difference of two models' entries that is rounding.
_SAME_MODEL = 1e-12


def pole_table(system: Any) -> "pd.DataFrame":
    """The poles of a linear system, the slowest first."""
    table = _poles(model_of(system).poles(), period_of(system))
    order = np.lexsort((-table["pole"].to_numpy().imag, table["decay_rate"]))
    return table.iloc[order].reset_index(drop=True)


def _poles(found: Any, period: float) -> "pd.DataFrame":
    import pandas as pd

    found = np.asarray(found, complex)
    rates = decay_rates(found, period) + 0.0
    frequency = np.hypot(rates, np.angle(found) / period if period else found.imag)
    with np.errstate(invalid="ignore"):
        damping = np.where(rates == np.inf, 1, rates / frequency)
    columns = {"pole": found, "decay_rate": rates, "frequency": frequency, "damping": damping}
    return pd.DataFrame(columns)


def margin_table(system: Any, labels: list[str]) -> "pd.DataFrame":
    """The margins from the sensitivity `system`: from what is added to a signal, to the sum."""
    import pandas as pd

    if not model_of(system).is_state_space:
        raise NotApplicableError(
            "the loop has no margins: it differentiates or foresees what is added to the "
            "signal. Replace a perfect observer by its .realizable()"
        )
    rows = []
    if stable := _is_stable(system):
        S = Sensitivity(system.A, system.B, system.C, system.D, period_of(system))
        rows = [S.channel(i) for i in range(len(labels))]
        if len(labels) > 1:
            rows.append(S.together(min(row["disk_margin"] for row in rows)))
    index = pd.Index(labels + ["all inputs"] * (len(labels) > 1), name="input")
    table = pd.DataFrame(rows or None, index=index, columns=list(COLUMNS), dtype=float)
    table.insert(0, "stable", stable)
    return table


class LoopAnalysis:
    """A plant under a design. Fractional ones are refused `what` is asked.

    The plant is `as_given` unless feedback reaches it in a way that the observer does not see.
    """

    def __init__(self, plant: Any, design: Any, as_given: bool, what: str) -> None:
        self.plant, self.design, self._as_given = plant, model_of(design).settled(), as_given
        for name, model in (("plant", model_of(plant)), ("observer", model_of(design))):
            if model.has_memory:
                raise NotApplicableError(
                    f"{what} are for loops of whole order, and the {name} is {model.label}; "
                    "to_system().is_stable() tests the loop"
                )

    def poles(self, whole: Any, ideal: Any) -> "pd.DataFrame":
        """The poles of the `whole` loop, matched to those of `ideal` feedback and of the error."""
        controller, period = model_of(ideal).poles(), period_of(whole)
        linear = model_of(self.design).is_linear
        errors = np.asarray(self.design._poles() if linear else (), complex)
        if (own := period_of(self.design)) != period:  # the loop repeats more slowly
            errors = errors ** round(period / own) if own else np.exp(errors * period)
        nominal = np.r_[controller, errors]
        part = np.array(["controller"] * len(controller) + ["observer"] * len(errors), dtype=object)
        found = model_of(whole).poles()
        if len(found) == len(nominal) and self._separates():
            found = nominal  # the same numbers, and far better conditioned
        else:
            rows, partners = scipy.optimize.linear_sum_assignment(
                np.abs(found[:, None] - nominal) ** 2
            )
            partner = np.full(len(found), len(nominal))
            partner[rows] = partners
            nominal, part = np.r_[nominal, np.nan][partner], np.r_[part, ["observer"]][partner]
        table = _poles(found, period)
        table.insert(0, "part", part)
        table.insert(2, "nominal", nominal)
        order = np.lexsort((-found.imag, table["decay_rate"], part == "observer"))
        return table.iloc[order].reset_index(drop=True)

    def margins(self, system: Any, poles: Callable[[], "pd.DataFrame"]) -> "pd.DataFrame":
        """The margins from the sensitivity `system` at the plant's input."""
        table = margin_table(system, list(self.plant.input_labels))
        doubtful = not table["stable"].all() and self._separates()
        if doubtful and _clearly_stable(poles(), bool(system.dt)):
            raise AccuracyError(
                "the loop is stable, but its margins are too small for double precision: "
                "rounding alone moves its poles across the stability boundary. Use lower gains"
            )
        return table

    def _separates(self) -> bool:
        """Whether the plant is the design model, so that feedback does not reach the error."""
        plant, model = self.plant, self.design.plant
        linear = all(model_of(one).is_linear for one in (plant, model, self.design))
        if not (self._as_given and linear and plant.nstates == model.nstates):
            return False
        E, A, B, C, D = model_of(plant).linear_part()
        if period_of(plant) != period_of(model) and plant.dt is not True:
            if plant.dt or not model_of(plant).is_state_space:
                return False
            A, early, late = discretise(A, B, period_of(model))
            B = early + late
        pairs = zip((E, A, B, C, D), model_of(model).linear_part(), strict=True)
        return all(np.allclose(M, N, rtol=_SAME_MODEL, atol=0) for M, N in pairs)


def _is_stable(system: Any) -> bool:
    """Whether every pole decays, by more than rounding can explain."""
    size = float(np.linalg.norm(scaled_matrix(system.A)[0], 1)) if system.nstates else 0.0
    return bool(decays(model_of(system).poles(), bool(system.dt), size).all())


def _clearly_stable(table: "pd.DataFrame", discrete: bool) -> bool:
    found = table["pole"].to_numpy()
    scale = 1.0 if discrete else np.abs(found).max(initial=0)
    return bool(np.all(stability_margin(found, discrete) > RESIDUAL_LIMIT * scale))
