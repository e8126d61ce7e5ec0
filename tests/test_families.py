"""Every family of observers works with every tool."""

import pickle
import re
from contextlib import nullcontext
from functools import cache

import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import blocks
import obstoolbox as ot

NAMES = {"inputs": "force", "outputs": ["pos", "temp"], "states": ["p", "v", "heat"]}
A = np.array([[0, 1, 0], [-2, -1.5, 1], [0, 0.5, -1]])
B, C, D = np.array([[0], [1], [0]]), np.array([[1, 0, 0], [0, 0, 1]]), np.array([[0], [0.5]])
STEP = 0.05
T = STEP * np.arange(401)
U = np.sin(T)[None]
X0 = np.array([1, -1, -0.5])  # it meets the algebraic equation of the descriptor plants
REST = np.array([1, 0, 0])  # the operating point of the linearised plants


def spring(x, u):
    return 0.3 * np.sin(x[0])


def linear(dt):
    plant = ct.ss(A, B, C, D, **NAMES)
    return plant.sample(dt) if dt else plant


def descriptor(dt):
    E = np.diag([1, 1, 0])
    rows = np.array([[dt or 1], [dt or 1], [1]])
    return ot.dss(E * bool(dt) + rows * A, rows * B, C, D, E, dt=dt, **NAMES)


def lipschitz(dt):
    return ot.lipschitz_system(linear(dt), spring, 0.3, G=[0, dt or 1, 0], H=[1, 0, 0])


def nonlinear(dt):
    plant = lipschitz(dt)
    return ct.nlsys(plant.updfcn, plant.outfcn, dt=dt, **NAMES)


def linearized(dt):
    model = ot.linearize(nonlinear(0), REST, 2 - spring(REST, 0))
    return model.sample(dt) if dt else model


def fractional(E=None):
    return ot.fractional_system(0.3 * A, B, C, D, alpha=0.9, E=E, dt=STEP, **NAMES)


IN_BOTH_TIMES = {
    "luenberger": lambda dt: ot.luenberger_observer(linear(dt)),
    "reduced": lambda dt: ot.reduced_observer(linear(dt)),
    "kalman": lambda dt: ot.kalman_observer(linear(dt), 1, 1),
    "functional": lambda dt: ot.functional_observer(linear(dt), [[1, 2, 3]]),
    "kaczorek": lambda dt: ot.functional_observer(linear(dt), [[1, 2, 3]], method="kaczorek"),
    "zhang_chen": lambda dt: ot.functional_observer(linear(dt), [[1, 2, 3]], method="zhang_chen"),
    "static": lambda dt: ot.functional_observer(linear(dt), [[1, 0, 0.5]]),
    "unknown input": lambda dt: ot.unknown_input_observer(linear(dt), [[0], [0], [1]]),
    "lmi": lambda dt: ot.lmi_observer(linear(dt), decay=1),
    "custom": lambda dt: ot.custom_observer(linear(dt), (dt or 1) * C.T),
    "descriptor luenberger": lambda dt: ot.luenberger_observer(descriptor(dt)),
    "descriptor kalman": lambda dt: ot.kalman_observer(descriptor(dt), 1, 1),
    "descriptor functional": lambda dt: ot.functional_observer(descriptor(dt), [[1, 2, 3]]),
    "perfect reduced": lambda dt: ot.perfect_observer(linear(dt)),
    "perfect full": lambda dt: ot.perfect_observer(linear(dt), "full"),
    "perfect polynomial": lambda dt: ot.perfect_observer(linear(dt), "polynomial"),
    "perfect singular": lambda dt: ot.perfect_observer(descriptor(dt)),
    "lipschitz": lambda dt: ot.lipschitz_observer(lipschitz(dt)),
    "nonlinear": lambda dt: ot.nonlinear_observer(nonlinear(dt), (-5, 5), decay=1),
    "linearized": lambda dt: ot.luenberger_observer(linearized(dt)),
}
PRIOR = {"x0": 0, "P0": 1, "dt": STEP}
SAMPLED = {
    "current form": lambda dt: ot.luenberger_observer(linear(dt), form="current"),
    "sampled kalman": lambda dt: ot.kalman_observer(linear(0), 1, 1, dt=dt),
    "kalman filter": lambda dt: ot.kalman_filter(linear(0), 1, 1, **PRIOR),
    "diffuse kalman filter": lambda dt: ot.kalman_filter(linear(dt), 1, 1),
    "linearized kalman filter": lambda dt: ot.kalman_filter(linearized(dt), 1, 1, P0=1),
    "extended": lambda dt: ot.extended_kalman_filter(nonlinear(0), 1, 1, **PRIOR),
    "unscented": lambda dt: ot.unscented_kalman_filter(nonlinear(dt), 1e-4, 1e-4, **PRIOR),
    "moving horizon": lambda dt: ot.moving_horizon_estimator(
        linear(dt), 1, 1, horizon=2, bounds=(-2, 2), **PRIOR
    ),
    "fractional": lambda dt: ot.fractional_observer(fractional()),
    "singular fractional": lambda dt: ot.fractional_observer(fractional(np.diag([1, 1, 0]))),
}
FAMILIES = {
    f"{name}, {'discrete' if dt else 'continuous'}": (make, dt)
    for name, make in IN_BOTH_TIMES.items()
    for dt in (0, STEP)
} | {name: (make, STEP) for name, make in SAMPLED.items()}
DIFFERENTIATING = "perfect (reduced|full|polynomial), continuous"
#: For each tool, the families that it refuses and the words that it uses. All else must work.
REFUSALS = {
    "step": {DIFFERENTIATING: "looks ahead"},
    "plot_poles": {"extended|unscented|moving horizon": "no error poles"},
    "export_c": {
        DIFFERENTIATING: "bandwidth",
        "moving horizon": "SciPy's solver",
        "fractional": "remembers every sample",
    },
}


def refusal(tool, name):
    """A context that expects the tool's refusal of this family, if it has one."""
    for families, words in REFUSALS[tool].items():
        if re.search(families, name):
            return pytest.raises((TypeError, ValueError), match=words)
    return nullcontext()


@cache
def made(name):
    make, dt = FAMILIES[name]
    return make(dt)


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_works_with_every_tool(name, tmp_path):
    design = made(name)
    assert ot.verify(design)
    assert ot.verify(design, design.plant)
    assert design.input_labels == ["pos", "temp", "force"]
    assert design.label in str(design)

    run = ot.simulate(design, T, U, x0=X0)
    assert_allclose(run.truth, design.functional @ run.x)
    assert np.abs(run.truth).max() > 0.5
    assert np.abs(run.error[:, -20:]).max() < 1e-3

    log = pd.DataFrame({"force": U[0], "temp": run.y[1], "pos": run.y[0]}, index=T)
    estimates = design.estimate(log)
    assert list(estimates) == design.output_labels
    assert_array_equal(estimates.T, design.estimate(run.y, U, T))
    late = run.truth[:, 300 - design.delay : 380 - design.delay]
    assert_allclose(estimates.to_numpy().T[:, 300:380], late, atol=5e-3)

    with refusal("step", name):
        stream = design.stream()
        live = [stream.step(run.y[:, k], U[:, k], T[k]) for k in range(5)]
        assert_allclose(live, estimates[:5].to_numpy(), atol=1e-9)

    row = ot.compare({name: design}, T, U=U, x0=X0).loc[name]
    assert (row["order"], row["method"]) == (design.order, design.label)
    assert row["peak_error"] == pytest.approx(np.linalg.norm(run.error, axis=0).max(), abs=1e-12)
    doubled = ot.compare({name: design}, K=2 * design.functional).loc[name]
    with refusal("plot_poles", name):  # without poles there is no noise gain either
        assert ot.plot_poles(design).axes
        assert doubled["noise_gain"] == pytest.approx(2 * row["noise_gain"])

    diagram = blocks.Diagram()
    source = diagram.add(blocks.Recorded(U, T))
    if design.dt != design.plant.dt:  # a sampled design expects held inputs
        recorded, source = source, diagram.add(blocks.Sampler(STEP))
        diagram.connect(recorded.y, source.u)
    plant = diagram.add(blocks.Plant(design.plant, x0=X0))
    observer = diagram.add(blocks.Observer(design))
    monitor = diagram.add(blocks.ErrorMonitor(design))
    for start, end in [
        (source.y, plant.u),
        (source.y, observer.u),
        (plant.y, observer.y),
        (plant.x, monitor.x),
        (observer.estimate, monitor.estimate),
    ]:
        diagram.connect(start, end)
    assert_allclose(diagram.simulate(T)[monitor.error], run.error, atol=1e-7)

    feedback = np.full((1, design.noutputs), 0.05)
    loop = blocks.closed_loop(design.plant, design, feedback, x0=X0, reference=U).simulate(T)
    rest = REST[:, None] if "linearized" in name else 0
    assert_allclose(loop["u"], U - feedback @ (loop["estimate"] - rest), atol=1e-9)
    assert np.abs(loop["error"][:, -20:]).max() < 1e-3

    assert_array_equal(pickle.loads(pickle.dumps(design)).estimate(log), estimates)
    saved = scipy.io.loadmat(ot.export_mat(design, tmp_path / "design"), simplify_cells=True)
    assert list(saved["InputName"]) == design.input_labels
    assert saved["design"]["method"] == design.method
    with refusal("export_c", name):
        assert all(path.stat().st_size for path in ot.export_c(design, tmp_path / "c", dt=STEP))
