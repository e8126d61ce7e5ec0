"""The poles and the margins of a closed loop, as tables."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.optimize

from blocks.block import Block, Port
from blocks.diagram import Diagram
from blocks.library.inputs import Input
from blocks.library.nonlinear import Saturation
from blocks.library.routing import Sum
from blocks.library.sources import Source
from blocks.loops.margins import COLUMNS, Sensitivity
from obstoolbox.errors import AccuracyError
from obstoolbox.linalg.scaling import scaled_matrix
from obstoolbox.linalg.tolerances import (
    RESIDUAL_LIMIT,
    decay_rates,
    decays,
    stability_margin,
)
from obstoolbox.simulation.solvers.discretisation import discretise
from obstoolbox.systems.conversion import LINEAR_KINDS, kind_of, poles_of
from obstoolbox.systems.statespace import period_of

if TYPE_CHECKING:
    import pandas as pd

    from blocks.loops.loop import ClosedLoop

#: The row of the margins that hold for all inputs at once.
TOGETHER = "all inputs"


class NotApplicableError(ValueError):
    """The loop has no poles or no margins, by its kind."""


def poles(loop: "ClosedLoop") -> "pd.DataFrame":
    """See `ClosedLoop.poles`."""
    import pandas as pd

    _require_linear(loop, "poles")
    observer, monitor = loop.blocks["observer"], loop.blocks["monitor"]
    whole = _system(loop, _rewired(loop), [], [])
    ideal = _rewired(loop, {observer.estimate: monitor.truth}, [observer])
    controller, period = poles_of(_system(loop, ideal, [], [])), period_of(whole)
    errors = np.asarray(loop.design.error_poles, complex)
    if (own := period_of(loop.design)) != period:  # the loop repeats more slowly
        errors = errors ** round(period / own) if own else np.exp(errors * period)
    nominal = np.r_[controller, errors]
    part = np.array(["controller"] * len(controller) + ["observer"] * len(errors), dtype=object)
    found = poles_of(whole)
    if len(found) == len(nominal) and _separates(loop):
        found = nominal  # the same numbers, and far better conditioned
    else:
        rows, partners = scipy.optimize.linear_sum_assignment(np.abs(found[:, None] - nominal) ** 2)
        partner = np.full(len(found), len(nominal))
        partner[rows] = partners
        nominal, part = np.r_[nominal, np.nan][partner], np.r_[part, ["observer"]][partner]
    rates = decay_rates(found, period) + 0.0
    frequency = np.hypot(rates, np.angle(found) / period if period else found.imag)
    with np.errstate(invalid="ignore"):
        damping = np.where(rates == np.inf, 1, rates / frequency)
    columns = {"part": part, "pole": found, "nominal": nominal, "decay_rate": rates}
    table = pd.DataFrame({**columns, "frequency": frequency, "damping": damping})
    order = np.lexsort((-found.imag, rates, part == "observer"))
    return table.iloc[order].reset_index(drop=True)


def margins(loop: "ClosedLoop") -> "pd.DataFrame":
    """See `ClosedLoop.margins`."""
    import pandas as pd

    _require_linear(loop, "margins")
    labels, rows = list(loop.plant.input_labels), []
    if not labels:
        raise NotApplicableError("the plant has no inputs, so the loop has no margins")
    entry, probe, total = loop.blocks["plant"].u, Input("probe", len(labels)), Sum()
    diagram = _rewired(loop, before={entry: total})
    diagram.connect(diagram.add(probe, name="probe" + "_" * max(map(len, loop.blocks))), total.u1)
    system = _system(loop, diagram, [probe], [total])
    if kind_of(system) != "linear":
        raise NotApplicableError(
            "the loop has no margins: it differentiates or foresees what is added to the plant's "
            "input. Replace a perfect observer by its .realizable()"
        )
    if stable := _is_stable(system):
        S = Sensitivity(system.A, system.B, system.C, system.D, period_of(system))
        rows = [S.channel(i) for i in range(len(labels))]
        if len(labels) > 1:
            rows.append(S.together(min(row["disk_margin"] for row in rows)))
    elif _separates(loop) and _clearly_stable(poles(loop), bool(system.dt)):
        raise AccuracyError(
            "the loop is stable, but its margins are too small for double precision: rounding "
            "alone moves its poles across the stability boundary. Use lower gains"
        )
    index = pd.Index(labels + [TOGETHER] * (len(labels) > 1), name="input")
    table = pd.DataFrame(rows or None, index=index, columns=list(COLUMNS), dtype=float)
    table.insert(0, "stable", stable)
    return table


def _is_stable(system: Any) -> bool:
    """Whether every pole decays, by more than rounding can explain."""
    size = float(np.linalg.norm(scaled_matrix(system.A)[0], 1)) if system.nstates else 0.0
    return bool(decays(poles_of(system), bool(system.dt), size).all())


def _clearly_stable(table: "pd.DataFrame", discrete: bool) -> bool:
    found = table["pole"].to_numpy()
    scale = 1.0 if discrete else np.abs(found).max(initial=0)
    return bool(np.all(stability_margin(found, discrete) > RESIDUAL_LIMIT * scale))


def _require_linear(loop: "ClosedLoop", what: str) -> None:
    for name, system in (("plant", loop.plant), ("observer", loop.design)):
        if (kind := kind_of(system)) == "fractional":
            raise NotApplicableError(
                f"{what} are for loops of whole order, and the {name} is fractional; "
                "to_system().is_stable() tests the loop"
            )
        if kind not in LINEAR_KINDS:
            raise NotApplicableError(
                f"{what} are for linear loops, and the {name} is nonlinear; close the loop "
                "around a linearisation, such as control.linearize gives"
            )


def _rewired(
    loop: "ClosedLoop",
    replaced: Mapping[Port, Port] | None = None,
    dropped: Collection[Block] = (),
    before: Mapping[Port, Block] | None = None,
) -> Diagram:
    """The loop for small signals: without its saturation, and without what only watches it.

    Outputs can be `replaced` by others, blocks `dropped`, and blocks put `before` inputs.
    """
    drivers = {target: source for source, target in loop.wires}
    replaced = dict(replaced or {})
    for target, source in drivers.items():
        if isinstance(target.block, Saturation):
            replaced[target.block.y] = source
    for target, block in (before or {}).items():
        drivers[block.inputs[0]], drivers[target] = drivers[target], block.outputs[0]
    for target in drivers:
        while drivers[target] in replaced:
            drivers[target] = replaced[drivers[target]]
    kept = [loop.blocks["plant"], *(b for b in [loop.blocks["observer"]] if b not in dropped)]
    for block in kept:
        sources = (drivers[port].block for port in block.inputs if port in drivers)
        kept += [one for one in dict.fromkeys(sources) if one not in kept]
    diagram, names = Diagram(), {block: name for name, block in loop.blocks.items()}
    for block in sorted(kept, key=lambda block: block not in names):
        diagram.add(block, name=names.get(block))
    for target, source in drivers.items():
        if target.block in kept:
            diagram.connect(source, target)
    return diagram


def _system(loop: "ClosedLoop", diagram: Diagram, inputs: list[Any], outputs: list[Any]) -> Any:
    """One system; for a sampled loop, from one instant at which all clocks tick to the next."""
    periods = {one.dt for one in (loop.plant, loop.design) if one.dt is not True}
    ratio = max(periods) / min(periods) if min(periods, default=0) else 1
    if abs(ratio - round(ratio)) > 1e-9 * ratio:
        raise NotApplicableError(
            "the period of the plant or of the observer must be a multiple of the other; got "
            f"{loop.plant.dt:g} and {loop.design.dt:g}"
        )
    system = diagram.to_system(inputs, outputs, dt=max(periods) if len(periods) > 1 else None)
    if kind_of(system) not in LINEAR_KINDS:
        raise NotApplicableError(
            "a block that was added to the loop makes it nonlinear or fractional"
        )
    return system


def _separates(loop: "ClosedLoop") -> bool:
    """Whether the plant is the design model, so that the error is deaf to the feedback."""
    plant, model = loop.plant, loop.design.plant
    disturbers = [source.block for source, target in loop.wires if target is loop.blocks["plant"].w]
    if not all(isinstance(block, Source) for block in disturbers) or plant.A.shape != model.A.shape:
        return False
    A, B, E = plant.A, plant.B, getattr(plant, "E", np.eye(plant.nstates))
    if period_of(plant) != period_of(model) and plant.dt is not True:
        if plant.dt or kind_of(plant) != "linear":
            return False
        A, early, late = discretise(A, B, period_of(model))
        B = early + late
    ours = A, B, plant.C, plant.D, E
    theirs = model.A, model.B, model.C, model.D, getattr(model, "E", np.eye(model.nstates))
    return all(
        np.allclose(M, N, rtol=RESIDUAL_LIMIT / 1e4, atol=0)
        for M, N in zip(ours, theirs, strict=True)
    )
