"""The simulators of nonlinear systems, against closed forms and plain loops."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import blocks
import obstoolbox as ot
from obstoolbox.simulation.solvers import iteration

T = np.linspace(0, 10, 51)


def states(update, x0, T=T, u=None, dt=0, **options):
    """The response of ``x' = update(t, x, u)``."""
    sizes = {"states": np.size(x0), "inputs": int(u is not None), "dt": dt}
    system = ct.nlsys(lambda t, x, u, params: update(t, x, u), None, **sizes)
    return response(system, x0, T, u, **options)


def response(system, x0, T, u=None, **options):
    d = blocks.Diagram()
    plant = d.add(blocks.Plant(system, x0))
    if u is not None:
        d.connect(d.add(u), plant.u)
    return d.simulate(T, **options)[plant.x]


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_logistic_curve_in_any_unit(unit):
    found = states(lambda t, x, u: x * (1 - x / unit), 0.01 * unit)
    assert_allclose(found[0], unit / (1 + 99 * np.exp(-T)), rtol=1e-8)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_state_that_starts_at_zero_in_any_unit(unit):
    found = states(lambda t, x, u: u - x**2 / unit, 0, u=blocks.Constant(unit))
    assert_allclose(found[0], unit * np.tanh(T), rtol=1e-8)


def test_stiff_chemistry_takes_few_evaluations():
    calls = []

    def reactions(t, x, u=None):
        calls.append(t)
        first, second = -0.04 * x[0] + 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
        return np.array([first, -first - second, second])

    times = np.r_[0, np.geomspace(1e-3, 1e4, 8)]
    found = states(reactions, [1, 0, 0], times)
    assert len(calls) < 10_000
    wanted = solve_ivp(reactions, (0, 1e4), [1, 0, 0], "Radau", times, rtol=1e-9, atol=1e-15).y
    assert_allclose(found, wanted, rtol=1e-6, atol=1e-14)


def test_no_input_sample_is_stepped_over():
    times, pulse = np.linspace(0, 10, 100), np.eye(100)[6]
    A, B = np.array([[0, 1], [-1, -1]]), np.array([0, 1])
    found = states(lambda t, x, u: A @ x + B * u, [0, 0], times, blocks.Recorded(pulse))
    assert found[0].max() == pytest.approx(0.055134096537984616, rel=1e-8)


def test_a_pulse_between_the_times_of_the_run_is_felt():
    pulse = blocks.Recorded([0, 1e6, 0], [0, 7.05, 7.05 + 1e-6], hold=True)
    assert states(lambda t, x, u: u, 0, u=pulse)[0, -1] == pytest.approx(1, rel=1e-8)


def test_time_reaches_the_function_as_it_is():
    assert_allclose(states(lambda t, x, u: 2 * t, 1e4, 100 + T)[0], (100 + T) ** 2, rtol=1e-9)


def test_a_finite_escape_is_reported_with_its_time():
    with pytest.raises(ot.DivergenceError, match="diverged at t = 2") as caught:
        states(lambda t, x, u: x**2, 0.5)
    assert pickle.loads(pickle.dumps(caught.value)).time == pytest.approx(2, rel=1e-6)


def test_discrete_overflow_is_reported_with_its_time():
    with pytest.raises(ot.DivergenceError) as caught:
        states(lambda t, x, u: x**2, 2, np.arange(30), dt=1)
    assert caught.value.time == 9  # 2 ** 2 ** 10 overflows as it is worked out


def test_tol_trades_accuracy():
    runs = [states(lambda t, x, u: 1 - x**2, 0, tol=tol)[0] for tol in (1e-4, 1e-12)]
    coarse, fine = np.abs(runs - np.tanh(T)).max(axis=1)
    assert fine < 1e-10 < coarse < 1e-3
    with pytest.raises(ValueError, match="tol must be at least"):
        states(lambda t, x, u: -x, 1, tol=1e-16)


def test_a_faulty_function_is_named():
    with pytest.raises(ZeroDivisionError) as caught:
        states(lambda t, x, u: 1 / (t < 3), 0, np.arange(5), dt=1)
    assert caught.value.__notes__ == ["raised by plant at t = 3"]


def scalar(x, u):
    return np.sin(x[0]) * u[0]


def vector(x, u):
    return np.sin(x) * u[0]


def pair(x, u):
    return np.sin(x[0]), u[0] * x[1]


@pytest.mark.parametrize(
    ("g", "G"), [(scalar, [[0], [0.1]]), (vector, 0.1 * np.eye(2)), (pair, 0.1 * np.eye(2))]
)
@pytest.mark.parametrize("jitted", [False, True])
def test_a_discrete_plant_is_a_plain_loop(g, G, jitted, monkeypatch):
    linear, U = ct.ss([[0.9, 0.1], [-0.1, 0.8]], [[0], [1]], [[1, 0]], 0, 0.2), np.cos(T)
    wanted = [np.array([1.0, -1])]
    for u in U[:-1, None]:
        wanted.append(linear.A @ wanted[-1] + linear.B @ u + G @ np.ravel(g(wanted[-1], u)))
    if jitted:
        g = pytest.importorskip("numba").njit(g)
        monkeypatch.setattr(iteration, "evaluator", lambda calls: None)  # no way back to Python
    found = response(ot.lipschitz_system(linear, g, G=G), wanted[0], T, blocks.Recorded(U))
    assert_allclose(found.T, wanted, atol=1e-13)


def test_dry_friction_brings_a_mass_to_rest():
    with pytest.warns(UserWarning, match=r"\(plant\) switches without end at t = 2.5"):
        found = states(lambda t, x, u: [x[1], -np.sign(x[1])], [0, 2.5])
    moving = np.minimum(T, 2.5)
    assert_allclose(found, [2.5 * moving - moving**2 / 2, 2.5 - moving], atol=5e-3)
    assert_allclose(found[1, :12], 2.5 - T[:12], atol=1e-9)


def test_a_long_step_between_two_times_is_no_stall():
    found = states(lambda t, x, u: np.array([x[1], -x[0]]), [1, 0], [0, 3000])
    assert_allclose(found[:, 1], [np.cos(3000), -np.sin(3000)], atol=1e-5)


def test_a_fast_ringing_at_the_start_of_a_long_run_is_no_stall(recwarn):
    def update(t, x, u):  # it turns through 3000 radians within a millionth of the run
        return 3e9 * np.exp(-1e6 * t) * np.array([x[1], -x[0]])

    found = states(update, [1, 0], [0, 1e-5, 10])
    assert_allclose(found[:, -1], [np.cos(3000), -np.sin(3000)], atol=1e-5)
    assert not recwarn


def test_a_tank_that_drains_by_a_square_root_stays_empty():
    with pytest.warns(UserWarning, match="switches without end"):
        found = states(lambda t, x, u: -np.sign(x) * np.sqrt(np.abs(x)), 1)
    assert_allclose(found[0], np.maximum(1 - T / 2, 0) ** 2, atol=1e-5)


def test_a_pole_of_the_derivative_is_no_switch():
    with pytest.raises(ot.DivergenceError) as caught:
        states(lambda t, x, u: -1 / x, 1)
    assert caught.value.time == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("level", "trim", "lag"),
    [(7, 1e-12, 0.005), (7, 1e-15, 1e-5), (7, 1e-9, 1), (1e5, 1e-9, 0.005)],
)
def test_a_trimmed_plant_at_rest_is_integrated_quickly_and_in_full(level, trim, lag, recwarn):
    calls = []

    def tank(t, x, u):
        calls.append(t)
        outflow = 0.3 * np.sqrt(x[0] + level)
        return [0.3 * np.sqrt(level) + trim + x[1] - outflow, (u[0] - x[1]) / lag]

    times = np.arange(201.0)
    found = states(tank, [0, 0], times, blocks.Step(0.1, start=50))
    assert len(calls) < 20_000
    assert not recwarn
    options = {"args": ([0.1],), "rtol": 1e-10, "atol": 1e-12}
    wanted = solve_ivp(tank, (50, 200), [50 * trim, 0], "Radau", times[50:], **options).y
    assert_allclose(found[:, 50:], wanted, atol=1e-7)


def test_a_pendulum_in_tiny_units_is_not_taken_for_rounding():
    def swing(unit):
        def update(t, x, u):
            return [x[1], -unit * np.sin(x[0] / unit) - 0.01 * x[1]]

        return states(update, [3 * unit, 0], 20 * T) / unit

    assert_allclose(swing(1e-12), swing(1), atol=1e-6)


@pytest.mark.parametrize(("unit", "pace"), [(1, 1), (1e-6, 1e3), (1e6, 1e-3)])
def test_a_limited_integrator_stops_at_its_limit_and_leaves_it(unit, pace, recwarn):
    def limited(t, x, u):
        return 0.0 if x[0] >= 0.5 * unit and u[0] > 0 else unit * pace * u[0]

    times = np.linspace(0, 6, 201)
    found = states(limited, 0, times / pace, blocks.Sine(1, pace))[0] / unit
    wanted = np.where(times < np.pi, np.minimum(1 - np.cos(times), 0.5), -0.5 - np.cos(times))
    assert_allclose(found, wanted, atol=1e-6)
    assert not recwarn


def test_fixed_steps_bear_a_stiffness_that_changes():
    def update(t, x, u):  # dry friction, and a sensor of the position that grows ever faster
        return [x[1], -np.sign(x[1]), (x[0] + np.sin(t) - x[2]) * 10 ** (3 + t / 2)]

    with pytest.warns(UserWarning, match="switches without end"):
        found = states(update, [0, 2.5, 0])
    assert_allclose(found[2, 15:], 3.125 + np.sin(T[15:]), atol=5e-3)
