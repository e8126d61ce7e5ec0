"""The extended and unscented filters against the textbook, the linear filter and real logs."""

import control as ct
import numpy as np
import pytest
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import obstoolbox as ot
from obstoolbox.families.kalman import runner
from tests.families.kalman.nonlinear.reference import (
    EKF,
    NOISE,
    UKF,
    assert_equal_results,
    assert_same,
    both,
    log_of,
    pendulum,
    stiff,
    textbook,
)
from tests.families.kalman.reference import random_problem
from tests.plants import SHARED, needs_shared
from tests.systems.nonlinear.test_tracing import STYLES

pytestmark = pytest.mark.filterwarnings("error")


def assert_textbook(design, log, tol):
    filtered, smoothed, likelihood = textbook(design, *log)
    assert_same(design.filter(*log), *filtered, tol)
    assert_same(result := design.smooth(*log), *smoothed, tol)
    assert result.log_likelihood == pytest.approx(likelihood, abs=10 * tol)


@both
@pytest.mark.parametrize(("dt", "tol"), [(0.1, 1e-8), (0, 2e-5)])
def test_it_is_the_textbook_filter_and_smoother(make, dt, tol):
    assert_textbook(make(pendulum(dt), **NOISE), log_of(pendulum(dt)), tol)


@pytest.mark.parametrize("weights", [(0.1, 2, 0), (1, 0, 1), (0.7, 1, -1)])
def test_other_sigma_points(weights):
    weights = dict(zip(("alpha", "beta", "kappa"), weights, strict=True))
    assert_textbook(UKF(pendulum(0.1), **NOISE, **weights), log_of(pendulum(0.1)), 1e-8)


@both
def test_a_stiff_plant(make):
    design = make(stiff(), [0.01, 5], 0.01, x0=[0.5, 0.2], P0=0.01)
    assert_textbook(design, log_of(stiff(), 4, uneven=False), 1e-4)


def test_the_effort_does_not_grow_with_the_stiffness():
    def effort(speed):
        design = EKF(stiff(speed), [0.01, 0], 0.01, x0=[0.5, 0.25], P0=0.01)
        result = design.filter([0.7, 0.7, 0.7], 0.5, 0.1)
        return design._recursion.model.effort, result.mean

    (some, mean), (more, limit) = effort(1e5), effort(1e9)
    assert more < 3 * some
    assert_allclose(mean, limit, atol=1e-4)


def test_tol_sets_the_error_over_a_long_gap():
    log = np.array([[0.5, 1], [0.2, 0]]), np.ones((1, 2)), np.array([0, 15.0])
    wanted = textbook(EKF(pendulum(), **NOISE), *log)[0]
    for tol in (1e-3, 1e-7):
        assert_same(EKF(pendulum(), **NOISE, tol=tol).filter(*log), *wanted, 10 * tol)


@both
@settings(max_examples=4, deadline=None, derandomize=True)
@given(powers=st.tuples(*[st.integers(-9, 9)] * 3))
def test_units_decide_nothing(make, powers):
    plant, (*s, second) = pendulum(), 10.0 ** np.array(powers)
    s, (y, u, T) = np.array(s), log_of(pendulum(), 6)
    scaled = ct.nlsys(
        lambda t, x, u, p: s * plant.dynamics(t / second, x / s, u) / second,
        lambda t, x, u, p: plant.output(t / second, x / s, u),
        states=2,
        inputs=1,
        outputs=2,
    )
    noise = {"Q": s**2 * NOISE["Q"] / second, "x0": s * NOISE["x0"], "P0": s**2 * NOISE["P0"]}
    found = make(scaled, **NOISE | noise).estimate(y, u, T * second)
    assert_allclose(found / s[:, None], make(plant, **NOISE).estimate(y, u, T), atol=1e-9)


def disguised(plant, how):
    """A linear plant as a `ct.nlsys`, whose trace shows that it is linear, hides it, or fails."""
    one = {
        "plain": lambda x: 1,
        "hidden": lambda x: np.sin(x[0]) ** 2 + np.cos(x[0]) ** 2,
        "untraceable": lambda x: scipy.special.j0(0 * x[0]),
    }[how]
    return ct.nlsys(
        lambda t, x, u, p: plant.A @ x * one(x) + plant.B @ u,
        lambda t, x, u, p: plant.C @ x * one(x) + plant.D @ u,
        states=plant.nstates,
        inputs=plant.ninputs,
        outputs=plant.noutputs,
        dt=plant.dt,
    )


def correlated_problem(dt):
    plant, noise, y, u = random_problem(3, p=3, count=10)
    noise["N"] = 0.3 * np.linalg.cholesky(noise["Q"]) @ np.linalg.cholesky(noise["R"]).T
    T = np.arange(10) / 10 if dt else np.cumsum([0, 0.1, 0, 0.3, 0.1, 1, 0.2, 0.1, 0, 0.5])
    return ct.ss(plant.A, plant.B, plant.C, plant.D, dt), noise, (y, u, T)


@both
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("how", [None, "plain", "hidden", "untraceable"])
def test_on_a_linear_plant_it_is_the_kalman_filter(make, dt, how):
    plant, noise, log = correlated_problem(dt)
    noise |= {"angles": {1: 30.0}, "gate": 0.99}
    R = np.linspace(1, 2, 10)[:, None, None] * noise["R"]
    design = make(disguised(plant, how) if how else plant, **noise)
    tol = 1e-11 if how in (None, "plain") else 1e-8 if dt else 2e-5
    wanted = ot.kalman_filter(plant, **noise).smooth(*log, R=R)
    assert_equal_results(design.smooth(*log, R=R), wanted, tol)


@both
def test_the_noise_of_a_stiff_plant_is_exact(make):
    plant = ct.ss([[0, 1], [0, -1347.9]], [[0], [1]], [[1, 0]], 0)
    design = make(disguised(plant, "hidden"), np.square([0.0508, 1.016]), 5e-5, P0=1)
    assert design.filter(np.zeros(10), 0, 0.02).std[1, -1] == pytest.approx(0.0196, abs=5e-5)


@both
def test_a_linearised_plant_keeps_its_operating_point(make):
    tank = ct.nlsys(lambda t, x, u, p: u - np.sqrt(x), states=1, inputs=1, outputs=1)
    assert_allclose(make(ot.linearize(tank, 4, 2), 1, 1, P0=1).estimate([4, 4, 4], 2, 1), 4)


@both
@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_lipschitz_plant(make, dt):
    linear = ct.ss([[0.5, 0.1], [0, -0.3]], [[0], [1]], [[1, 0]], 0, dt)
    plant = ot.lipschitz_system(linear, lambda x, u: np.sin(x[0]), 1, G=[0, -1], H=[1, 0])
    same = ct.nlsys(
        lambda t, x, u, p: linear.dynamics(t, x, u) - [0, np.sin(x[0])],
        lambda t, x, u, p: x[0],
        **{"states": 2, "inputs": 1, "outputs": 1, "dt": dt},
    )
    design, other = (make(one, **NOISE | {"R": 0.1}) for one in (plant, same))
    assert design.traced
    assert_equal_results(design.filter(*log_of(same)), other.filter(*log_of(same)), 1e-9)


@both
@pytest.mark.parametrize("style", STYLES)
def test_every_style_of_model_gives_the_right_filter(make, style):
    def function(t, x, u, params):
        return np.ravel(STYLES[style](t, x, u))

    update = lambda *arguments: 0.5 + 0.2 * np.tanh(function(*arguments))  # noqa: E731
    plant = ct.nlsys(update, function, states=2, inputs=1, outputs=2, dt=0.1)
    design = make(plant, [0.01, 0.02], 0.5, x0=[0.62, 0.33], P0=[0.01, 0.02])
    log = log_of(plant, 4)
    assert design.traced
    assert_same(design.filter(*log), *textbook(design, *log)[0], 1e-7)


@both
def test_a_bearing_wraps(make):
    def track(turn):
        c, s = np.cos(turn), np.sin(turn)
        bearing = lambda t, x, u, p: [np.arctan2(x[1], x[0]), np.hypot(*x)]  # noqa: E731
        plant = ct.nlsys(lambda t, x, u, p: x, bearing, states=2, outputs=2, dt=1)
        y = [np.angle(np.exp(1j * (turn + np.array([0.05, -0.04, 0.02])))), [5, 5.1, 4.9]]
        return make(plant, 0.1, 0.01, x0=[5 * c, 5 * s], P0=0.1, angles=[0]).estimate(y)

    assert_allclose(track(np.pi), -track(0), atol=1e-12)


@both
def test_exact_knowledge_and_exact_sensors_do_not_stop_it(make):
    plant = pendulum(output=lambda t, x, u, p: x[0], outputs=["y"])
    T = np.arange(20) / 10
    truth = ct.input_output_response(plant, T, 1, [0, 0], solve_ivp_kwargs={"rtol": 1e-9}).states
    assert_allclose(make(plant, 0, 1, P0=0).estimate(0 * T, 1, T), truth, atol=1e-5)
    result = make(plant, [0, 1e-6], 0, P0=0.01).smooth(truth[0], 1, T)
    assert_allclose(result.mean, truth, atol=2e-3)
    assert result.std[0].max() < 1e-9


def test_dry_friction_sticks_in_bounded_time():
    plant = ct.nlsys(lambda t, x, u, p: [x[1], -x[0] - np.sign(x[1])], states=2, outputs=2)
    design = EKF(plant, [0, 1e-4], 1e-4, x0=[0.5, 0], P0=1e-4)
    assert_allclose(design.estimate([[0.5] * 3, [0] * 3], T=0.1)[:, -1], [0.5, 0], atol=2e-3)
    assert design._recursion.model.effort < 5000


@pytest.mark.parametrize(
    ("make", "plant"), [(EKF, pendulum(0.1)), (UKF, pendulum()), (EKF, stiff())]
)
def test_compiled_it_is_the_same(make, plant, monkeypatch):
    noise = NOISE | {"R": 0.02, "N": np.full((2, plant.noutputs), 0.002)}
    log, design = log_of(plant, 10), make(plant, **noise)
    wanted = make(plant, **noise).smooth(*log)
    monkeypatch.setattr(runner, "WORTH_COMPILING", 0)
    assert_equal_results(design.smooth(*log), wanted, 1e-8)
    assert design._recursion.model.effort < 2000  # at most the sample that showed it stiff


@needs_shared
@both
def test_the_measured_pendulum(make):
    log, q = ot.read_log(SHARED / "logs" / "pendulum.csv"), 2 * np.pi / 64
    y, T = q * np.round(log["theta"].to_numpy() / q), log.index.to_numpy()
    plant = ct.nlsys(
        lambda t, x, u, p: [x[1], p["a"] * np.sin(x[0]) - p["b"] * x[1]],
        lambda t, x, u, p: x[0],
        states=2,
        params={"a": 64.219, "b": 0.067227},
    )
    speed = make(plant, [0, 5e-3], q**2 / 12, x0=[np.pi, 0], P0=[1, 25]).estimate(y, T=T)[1]
    assert np.sqrt(np.mean((speed - log["omega"])[T >= 2] ** 2)) == pytest.approx(0.083, abs=5e-4)
    prior = {"x0": [np.pi, 0, 40, 0], "P0": [1, 25, 400, 0.25]}
    design = make(ot.with_parameters(plant, ["a", "b"]), [0, 5e-3, 0, 0], q**2 / 12, **prior)
    a, b = design.estimate(y, T=T)[2:, -1]
    assert (round(a, 2), round(b, 3)) == (64.05, 0.057)


OCV = [3.2296, 3.3959, 3.537, 3.5845, 3.6546, 3.7384, 3.862, 3.9302, 4.0472, 4.1416]


def battery():
    def update(t, x, u, params):
        return [u[0] / (3600 * 2.9973), (0.027077 * u[0] - x[1]) / 30.348]

    def voltage(t, x, u, params):
        soc, v1 = x
        ends = min(soc - 0.1, 0) * (OCV[1] - OCV[0]) + max(soc - 1, 0) * (OCV[-1] - OCV[-2])
        return np.interp(soc, np.arange(1, 11) / 10, OCV) + 10 * ends + v1 + 0.032992 * u[0]

    return ct.nlsys(update, voltage, states=["soc", "v1"], inputs="current", outputs="voltage")


@needs_shared
@both
@pytest.mark.filterwarnings("error")  # a real cell leaves its model for a while, and recovers
def test_the_measured_battery(make):
    log = ot.read_log(SHARED / "logs" / "battery_us06.csv")
    result = make(battery(), [1e-9, 1e-6], 4e-4, x0=[0.65, 0], P0=[0.09, 1e-4]).filter(log)
    error = (result.mean[0] - 1 - log["Ah"] / 2.9973)[log.index >= 300]
    assert np.sqrt(np.mean(error**2)) == pytest.approx(0.0102, abs=1e-4)


@needs_shared
def test_the_reactor_leads_the_extended_filter_astray():
    def react(t, x, u, params):
        d = 2 * 0.016 * x[0] + 1
        return [x[0] / d, x[1] + 0.016 * x[0] ** 2 / d]

    plant = ct.nlsys(react, lambda t, x, u, p: x[0] + x[1], states=2, outputs="y", dt=0.1)
    design = EKF(plant, 1e-6, 0.01, x0=[0.1, 4.5], P0=36)
    with pytest.warns(UserWarning, match="innovations contradict"):
        result = design.filter(SHARED / "logs" / "reactor_simulated.csv")
    assert_allclose(result.mean[:, -1], [-2.46, 4.88], atol=5e-3)
    assert not result.diagnostics()["believable"].any()
