"""Each linear design on a linearised plant is its twin on the bare matrices, moved to the point."""

import copy
import functools

import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose

import blocks
import obstoolbox as ot
from tests.blocks.compiling import assert_same
from tests.files.test_export_c import DRIVER, run_c
from tests.operating_plants import U, X, Y, car, cascade, pvtol, tank

close = functools.partial(assert_allclose, rtol=1e-7, atol=1e-7)
T = 0.5 * np.arange(30)
DY, DU = 0.1 * np.random.default_rng(0).standard_normal((2, 2, len(T)))
DX = np.array([0.1, -0.2, 0.3])


def bend(x, u):
    return 0.01 * np.sin(x[0]) + 0.1 * u[0] ** 2


FAMILIES = {
    "luenberger": ot.luenberger_observer,
    "reduced": ot.reduced_observer,
    "kalman": lambda plant: ot.kalman_observer(plant, 1, 1),
    "filter": lambda plant: ot.kalman_filter(plant, 1, 1, P0=1),
    "functional": lambda plant: ot.functional_observer(plant, [[1, 2, 3]], effort=0),
    "static": lambda plant: ot.functional_observer(plant, [[0, 1, 1]]),
    "unknown input": lambda plant: ot.unknown_input_observer(plant, ["rain"]),
    "input estimator": lambda plant: ot.unknown_input_estimator(plant, ["rain"], effort=0),
    "lmi": lambda plant: ot.lmi_observer(plant),
    "perfect": ot.perfect_observer,
    "custom": lambda plant: ot.custom_observer(plant, [[0.1, 0], [0.2, 0], [0, 0.1]]),
    "disturbance": lambda plant: ot.luenberger_observer(ot.with_disturbance(plant, ["rain"])),
    "descriptor": lambda plant: ot.luenberger_observer(ot.dss(plant)),
    "lipschitz": lambda plant: ot.lipschitz_observer(
        ot.lipschitz_system(plant, bend, 0.01, G=[1, 0, 0], H=[1, 0, 0])
    ),
}


@pytest.fixture(
    scope="module", params=[(name, dt) for name in FAMILIES for dt in (0, 0.5)], ids=str
)
def twins(request):
    """The design, its twin, and the state, inputs and estimate at the point."""
    name, dt = request.param
    model = ot.linearize(cascade, X, U)
    model = model.sample(dt) if dt else model
    design, twin = FAMILIES[name](model), FAMILIES[name](ct.ss(model))
    x = np.r_[X, np.full(design.plant.nstates - 3, name == "input estimator")]
    signals = np.r_[Y, U[list(design.known_inputs)]]
    return copy.deepcopy(design), twin, x, signals[:, None], (design.functional @ x)[:, None]


def test_logs_and_streams(twins):
    design, twin, x, signals, estimate = twins
    moves, dx = np.r_[DY, DU][: len(signals)], np.resize(DX, len(x))
    (y, u), (dy, du) = np.split(signals + moves, [2]), np.split(moves, [2])
    close(design.estimate(y, u, T), estimate + twin.estimate(dy, du, T))
    close(design.estimate(y, u, T, x + dx), estimate + twin.estimate(dy, du, T, dx))
    options = {"bandwidth": 1} if "perfect" in design.method else {}
    stream, expected = design.stream(**options), estimate + twin.estimate(dy, du, T, **options)
    close(stream.preview(signals[:2, 0], t=0), estimate[:, 0])
    close(np.transpose([stream.step(*one) for one in zip(y.T, u.T, T, strict=True)]), expected)
    if options:  # a perfect observer predicts nothing
        return
    tables = [
        ot.compare([one], log=pd.DataFrame(data.T, T, one.input_labels))["rms_innovation"]
        for one, data in ((design, signals + moves), (twin, moves))
    ]
    close(*tables, atol=1e-6)


def test_simulate(twins):
    design, twin, x, _, estimate = twins
    close(ot.simulate(design, T).estimate, np.tile(estimate, len(T)))
    dx = np.pad(DX, (0, len(x) - 3))
    found = ot.simulate(design, T, U[:, None] + DU, x0=x + dx)
    expected = ot.simulate(twin, T, DU, x0=dx)
    close(found.y, Y[:, None] + expected.y, atol=1e-5)
    close(found.estimate, estimate + expected.estimate, atol=1e-5)


def test_exported_c(twins, tmp_path):
    design, _, _, signals, _ = twins
    signals = signals + np.r_[DY, DU][: len(signals)] * (T > 0)
    options = {"bandwidth": 1} if "perfect" in design.method else {}
    expected = design.estimate(signals[:2], signals[2:], T, **options)
    driver = DRIVER.replace("if (fread(z0,", "if (0 && fread(z0,").replace(
        "z0, g,", "0, 0 ? g : 0,"
    )
    driver = driver.replace("OBS_NZ ? z0 : NULL", "NULL")
    found = run_c(tmp_path, design, signals, [], driver, dt=0.5, **options)
    integrated = hasattr(design, "g")
    assert_allclose(found, expected, rtol=1e-4 if integrated and not design.dt else 1e-11)


def test_c_starts_from_an_absolute_state(tmp_path):
    design = ot.reduced_observer(ot.linearize(cascade, X, U))
    signals, z0 = np.r_[Y[:, None] + DY, U[:, None] + DU], design.transform @ (X + DX)
    expected = design.estimate(signals[:2], signals[2:], T, X + DX)
    assert_allclose(run_c(tmp_path, design, signals, z0, dt=0.5), expected, rtol=1e-11)


def test_a_matlab_file_comes_back_with_its_point(tmp_path):
    design = ot.reduced_observer(ot.linearize(cascade, X, U).sample(0.5))
    path = ot.export_mat(design, tmp_path / "observer")
    saved = scipy.io.loadmat(path, simplify_cells=True)
    assert saved["design"]["format"] == 2
    close(saved["design"]["operating_point"]["x"], X)
    close(saved["InputOffset"], np.r_[Y, U])
    diagram, signals = blocks.Diagram(), np.r_[Y[:, None] + DY, U[:, None] + DU]
    source, loaded = diagram.add(blocks.Recorded(signals)), blocks.System(ot.load_plant(path))
    diagram.connect(source, diagram.add(loaded))
    close(diagram.simulate(T)[loaded.y], design.estimate(signals[:2], signals[2:]))


def test_the_smoother_and_the_fit_of_a_filter():
    model, y, u = ot.linearize(cascade, X, U), Y[:, None] + DY, U[:, None] + DU
    design, twin = (ot.kalman_filter(plant, 0.1, 0.1) for plant in (model, ct.ss(model)))
    found, expected = design.smooth(y, u, T), twin.smooth(DY, DU, T)
    close(found.mean, X[:, None] + expected.mean)
    close(found.log_likelihood, expected.log_likelihood)
    close(ot.fit_noise(design, y, u, T).R, ot.fit_noise(twin, DY, DU, T).R, rtol=1e-2)


def test_the_tank_that_rests_at_4():
    model, time = ot.linearize(tank(), 4, 1), np.linspace(0, 30, 61)
    observer = ot.luenberger_observer(model, -1)
    close(ot.simulate(observer, time, plant=tank()).estimate, 4)
    close(
        ot.simulate(observer, time, 1, x0=4, observer_x0=0, plant=tank()).estimate[0, [0, -1]],
        [0, 4],
    )
    assert ot.compare([observer], time, plant=tank(), U=1.05)["peak_error"].item() < 0.005
    ot.simulate(observer, time, plant=tank(valve=0.55))  # a fair trial draws no warning
    with pytest.warns(UserWarning, match="operating point of this linear design"):
        ot.simulate(observer, time, plant=ct.ss(model))
    with pytest.warns(UserWarning, match="origin of this linear design"):
        ot.simulate(ot.luenberger_observer(ct.ss(model)), time, plant=model)


def test_monitors():
    design = ot.luenberger_observer(ot.linearize(cascade, X, U).sample(0.5))
    loop = blocks.closed_loop(cascade, design, np.zeros((2, 3)))
    residual, error = loop.add(blocks.ResidualMonitor(design, 1e-3)), blocks.ErrorMonitor(design)
    loop.connect(loop.outputs["y"], residual.y)
    loop.connect(loop.outputs["u"], residual.u)
    loop.connect(loop.outputs["x"], loop.add(error, name="second").x)
    for monitor in (residual, error):
        loop.connect(loop.outputs["estimate"], monitor.estimate)
    run = loop.simulate(T)
    close(run[residual.residual], 0)
    close(run[error.error], 0)
    close(run[error.truth][:, -1], X)


LOOPS = [
    {},
    {"track": True},
    {"integral": [[0.05]], "saturation": (0, 1.3), "anti_windup": True},
    {"integral": [[0.05]], "u0": 1, "delay": 0.5},
    {"delay": 0.75, "saturation": (0.9, 2)},
]


@pytest.mark.parametrize("options", LOOPS, ids=str)
@pytest.mark.parametrize("linear", [False, True])
def test_a_loop_begun_at_the_point_stays_there(options, linear):
    model = ot.linearize(tank(), 4, 1)
    design = ot.luenberger_observer(model.sample(0.5), 0.5)
    loop = blocks.closed_loop(model if linear else tank(), design, [[0.4]], **options)
    run = loop.simulate(T)
    for signal, level in {"x": 4, "y": 4, "estimate": 4, "u": 1}.items():
        close(run[signal], level)
    if "delay" not in options:
        bare = blocks.closed_loop(
            ct.ss(model),
            ot.luenberger_observer(ct.ss(model).sample(0.5), 0.5),
            [[0.4]],
            integral=options.get("integral"),
        )
        close(np.sort_complex(loop.poles()["pole"]), np.sort_complex(bare.poles()["pole"]))


def test_references_are_absolute():
    model, time = ot.linearize(tank(), 4, 1), np.linspace(0, 150, 31)
    design = ot.luenberger_observer(model, -2)

    def final(plant, **options):
        return blocks.closed_loop(plant, design, [[0.4]], **options).simulate(time)["y"][0, -1]

    close(final(model, reference=5, track=True), 5)
    close(final(model, reference=1.21), 4 + 0.21 / (0.4 + 0.125))
    close(final(tank(), reference=5, integral=[[0.05]]), 5, atol=1e-5)


def test_a_loop_as_a_system():
    model = ot.linearize(tank(), 4, 1)
    design = ot.luenberger_observer(model, -2)
    linear, true = (blocks.closed_loop(one, design, [[0.4]], track=True) for one in (model, tank()))
    assert linear.to_system().ninputs == 1
    close(linear.to_system().dcgain(), 1)
    close(true.to_system().dynamics(0, [4, 4], [4]), 0)
    close(true.to_system().output(0, [4, 4], [4]), 4)
    table = blocks.compare_loops(tank(), {"one": design}, [[0.4]], T)
    close(table[["rms_output", "rms_input", "rms_error", "decay_rate"]], [[4, 1, 0, 0.525]])


def test_the_aircraft_hovers():
    point = ct.find_operating_point(pvtol, np.zeros(6), [0, 30], y0=[1, 5, 0], iy=[0, 1])
    model, time = ot.linearize(pvtol, point), np.linspace(0, 25, 51)
    gain, design = ct.lqr(model, np.eye(6), np.eye(2))[0], ot.kalman_observer(model, 10, 0.01)
    hover = np.array([1, 5, 0, 0, 0, 0])
    close(blocks.closed_loop(pvtol, design, gain).simulate(time)["x"].T - hover, 0, atol=1e-6)
    run = blocks.closed_loop(pvtol, design, gain, x0=hover + 0.2).simulate(time)
    close(run["x"][:, -1], hover, atol=1e-3)
    close(run["u"][:, -1], [0, 39.2], atol=1e-3)


def test_the_car_holds_its_speed_on_a_hill():
    point = ct.find_operating_point(car(), [20], [0.2, 4, 0], y0=[20], iu=[1, 2], iy=[0])
    model, time = ot.linearize(car(), point), np.linspace(0, 60, 61)
    design, gains = ot.luenberger_observer(model, -3), {"integral": [[0.1], [0], [0]]}
    hill = blocks.Step([0, 0, 0.04], start=5)
    run = blocks.closed_loop(car(), design, [[0.5], [0], [0]], disturbance=hill, **gains).simulate(
        time
    )
    close(run["y"][0, :5], 20)
    close(run["u"][:, 0], [0.1687, 4, 0], atol=1e-4)
    assert run["y"].min() < 19.8
    close(run["y"][0, -1], 20, atol=1e-3)
    blocks.closed_loop(car(2000), design, [[0.5], [0], [0]], **gains)  # which draws no warning


@pytest.mark.parametrize("family", ["reduced", "filter", "lipschitz"])
def test_the_controller_of_a_loop_as_c(tmp_path, family):
    model = ot.linearize(tank(), 4, 1).sample(0.5)
    if family == "lipschitz":
        design = ot.lipschitz_observer(
            ot.lipschitz_system(model, lambda x, u: 0.01 * np.sin(x), 0.01)
        )
    else:
        design = FAMILIES[family](model)
    loop = blocks.closed_loop(tank(), design, [[0.4]], integral=[[0.05]], saturation=(0.95, 1.02))
    assert_same(tmp_path, loop.controller(), T, {"y": 4 + DY[:1], "r": 4 + DU[:1]})
