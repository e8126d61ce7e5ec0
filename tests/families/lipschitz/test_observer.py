import copy
import pickle

import control as ct
import numpy as np
import pytest
import scipy.integrate

import blocks
import obstoolbox as ot
from tests.families.lipschitz.plants import JOINT, flexible_joint, gravity, peak_gain, with_sine


def coupling(x, u):
    return 0.3 * np.sin(x[1] + u[1]) + u[0] ** 2


def rig(dt, g=coupling, gamma=0.3):
    """Two inputs, two outputs, feedthrough, named signals, and a g that reads u."""
    A = [[0.5, 1, 0], [0, 0.2, 0.4], [0.1, 0, 0.6]] - np.eye(3) * (not dt)
    B, C, D = [[1, 0], [0, 1], [1, 1]], [[1, 0, 0], [0, 0, 1]], [[0.5, 0], [0, -2]]
    names = {"inputs": ["a", "b"], "outputs": ["p", "q"], "states": ["r", "s", "t"]}
    linear = ct.ss(A, B, C, D, dt, **names)
    return ot.lipschitz_system(linear, g, gamma, G=[0, 1, 0], H=[0, 1, 0])


def record(samples=40, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((2, samples)), rng.standard_normal((2, samples))


def by_hand(observer, y, u, T):
    """The observer's equation as it is written, with missing innovations left out."""
    plant, L = observer.plant, observer.gain

    def update(x, y, u):
        innovation = np.nan_to_num(y - plant.C @ x - plant.D @ u)
        return plant.A @ x + plant.B @ u + plant.G[:, 0] * plant.g(x, u) + L @ innovation

    def between(t, x, k):
        share = (t - T[k]) / (T[k + 1] - T[k])
        return update(x, *(s[:, k] + share * (s[:, k + 1] - s[:, k]) for s in (y, u)))

    states = [np.zeros(3)]
    for k in range(len(T) - 1):
        if plant.dt:
            states.append(update(states[-1], y[:, k], u[:, k]))
        else:
            options = {"args": (k,), "rtol": 1e-10, "atol": 1e-12, "method": "DOP853"}
            step = scipy.integrate.solve_ivp(between, T[k : k + 2], states[-1], **options)
            states.append(step.y[:, -1])
    return np.transpose(states)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("gaps", [False, True])
def test_estimates_follow_the_equation_in_any_pieces(dt, gaps):
    observer, (y, u) = ot.lipschitz_observer(rig(dt)), record()
    T = 0.1 * np.arange(40) + (0 if dt else 0.03 * np.sin(np.arange(40)))
    if gaps:
        y[0, [0, 7, 8, 20]] = y[1, 8:15] = y[1, -1] = np.nan
    whole = observer.estimate(y, u, T)
    np.testing.assert_allclose(whole, by_hand(observer, y, u, T), atol=1e-7)
    stream, cuts = observer.stream(), [1, 2, 8, 9, 30]
    pieces = zip(np.split(y, cuts, 1), np.split(u, cuts, 1), np.split(T, cuts), strict=True)
    parts = np.hstack([stream.estimate(*piece) for piece in pieces])
    np.testing.assert_allclose(parts, whole, atol=1e-13 if dt else 1e-7)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_preview_leaves_the_stream_as_it_was(dt):
    observer, (y, u), T = ot.lipschitz_observer(rig(dt)), record(6), 0.1 * np.arange(6)
    stream, steps = observer.stream(), []
    for k in range(6):
        stream.preview(9 * y[:, k], u[:, k], T[k])
        steps.append(stream.step(y[:, k], u[:, k], T[k]))
    np.testing.assert_allclose(np.transpose(steps), observer.estimate(y, u, T), atol=1e-7)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_error_falls_at_the_promised_rate_down_to_rounding(dt):
    observer, T = ot.lipschitz_observer(rig(dt), decay=1.5), 0.1 * np.arange(201)
    assert observer.input_labels == ["p", "q", "a", "b"]
    assert observer.output_labels == ["r_hat", "s_hat", "t_hat"]
    rate = ot.compare({"it": observer}).loc["it", "decay_rate"]
    assert rate >= 1.5
    assert 0.3 * peak_gain(observer.plant, observer.gain, decay=rate) == pytest.approx(1, abs=0.01)
    error = np.linalg.norm(ot.simulate(observer, T, record(201)[1], x0=[3, -2, 1]).error, axis=0)
    assert np.all(error < 30 * error[0] * np.exp(-rate * T) + 1e-8)


def test_the_flexible_joint_converges_in_closed_loop():
    plant = flexible_joint()
    observer, K = ot.lipschitz_observer(plant), ct.lqr(JOINT, np.eye(4), 1)[0]
    control = ct.ss([], [], [], -K, inputs=observer.output_labels, outputs=plant.input_labels)
    loop = ct.interconnect([plant, observer, control], inputs=0, outlist=["xhat"], outputs=4)
    T, x0 = np.linspace(0, 8, 81), [1, 0, -1, 2]
    accuracy = {"rtol": 1e-8, "atol": 1e-10}
    response = ct.input_output_response(loop, T, 0, [x0, 0], solve_ivp_kwargs=accuracy)
    assert abs(response.states[:4, -1] - response.outputs[:, -1]).max() < 1e-6
    assert abs(response.states[:4, -1]).max() < 1e-3

    run = blocks.closed_loop(plant, observer, K, x0=x0).simulate(T)
    np.testing.assert_allclose(run["x"], response.states[:4], atol=1e-5)


def test_a_short_pulse_is_not_stepped_over():
    linear = ct.ss([[0, 1], [-1, -1]], [0, 1], [1, 0], 0)
    observer, U = ot.lipschitz_observer(with_sine(linear, 0)), np.eye(100)[6]
    run = ot.simulate(observer, np.linspace(0, 10, 100), U)
    assert run.truth[0].max() == pytest.approx(0.055134096537984616, rel=1e-7)


def test_a_stiff_plant():
    linear = ct.ss([[-1, 1], [0, -1e7]], [0, 1e7], [1, 0], 0)
    observer = ot.lipschitz_observer(with_sine(linear, 0.5), decay=1)
    T = np.linspace(0, 25, 101)
    run = ot.simulate(observer, T, np.sin(T), x0=[1, 5])
    assert abs(run.error[:, -1]).max() < 1e-8
    assert run.truth[1, -1] == pytest.approx(np.sin(25), abs=1e-5)


def test_divergence_is_reported_with_its_time():
    plant = ot.lipschitz_system(([[0]], None, [[1]]), lambda x, u: x**2, 1)  # x = 1 / (2 - t)
    with pytest.raises(ot.DivergenceError) as caught:
        ot.simulate(ot.lipschitz_observer(plant), np.linspace(0, 3, 31), x0=0.5, observer_x0=0.5)
    assert caught.value.time == pytest.approx(2, abs=1e-3)


def test_the_output_does_not_feed_through():
    observer = ot.lipschitz_observer(rig(0))
    assert observer.output(0, [1, 2, 3], [np.nan] * 4).tolist() == [1, 2, 3]


def test_compare_has_a_gamma_column():
    designs = {"robot": ot.lipschitz_observer(flexible_joint()), "L": ot.luenberger_observer(JOINT)}
    table = ot.compare(designs)
    assert table.loc["robot", "gamma"] == designs["robot"].gamma
    assert np.isnan(table.loc["L", "gamma"])
    noise = ct.ss(designs["robot"].A, designs["robot"].gain, np.eye(4), 0)
    assert table.loc["robot", "noise_gain"] == pytest.approx(ct.norm(noise, 2))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_copy_is_whole(clone):
    observer = ot.lipschitz_observer(rig(0.1), decay=1)
    twin = clone(observer)
    assert str(twin) == str(observer)
    assert ot.verify(twin)
    np.testing.assert_array_equal(twin.estimate(*record()), observer.estimate(*record()))


def test_verify_finds_what_is_wrong():
    def failures(observer, plant=None):
        return [check.name for check in ot.verify(observer, plant).failures]

    def joint(linear=JOINT, g=gravity, gamma=3.33):
        return ot.lipschitz_system(linear, g, gamma, G=[0, 0, 0, 1], H=[0, 0, 1, 0])

    observer = ot.lipschitz_observer(joint())
    assert failures(observer, joint(g=lambda x, u: [-3.33 * np.sin(x[2])])) == []
    assert failures(observer, joint(g=lambda x, u: -3.3 * np.sin(x[2]))) == ["residual"]
    assert failures(observer, joint(ct.ss(1.001 * JOINT.A, JOINT.B, JOINT.C, 0))) == ["residual"]
    assert failures(observer, joint(ct.ss(JOINT.A, JOINT.B, JOINT.C, [[0], [1]]))) == ["residual"]
    assert failures(observer, joint(gamma=1.01 * observer.gamma)) == ["small_gain"]
    assert failures(observer.gain, joint()) == []
    assert failures(0.01 * observer.gain, joint()) == ["small_gain"]
    assert failures(-observer.gain, joint(gamma=None)) == ["stability", "small_gain"]


def test_python_control_takes_it_as_an_estimator():
    plant, K = flexible_joint(), ct.lqr(JOINT, np.eye(4), 1)[0]
    loop = ct.create_statefbk_iosystem(plant, K, estimator=ot.lipschitz_observer(plant))[1]
    response = ct.input_output_response(loop, np.linspace(0, 10, 101), 0, [[1, 0, -1, 2], 0])
    assert abs(response.states[:, -1]).max() < 1e-4


def test_a_discrete_design_controls_the_continuous_joint():
    sampled = ot.lipschitz_system(
        JOINT.sample(0.01), gravity, 3.33, G=[0, 0, 0, 0.01], H=[0, 0, 1, 0]
    )
    observer, K = ot.lipschitz_observer(sampled), ct.lqr(JOINT, np.eye(4), 1)[0]
    loop = blocks.closed_loop(flexible_joint(), observer, K, x0=[1, 0, -1, 2])
    run = loop.simulate(np.linspace(0, 6, 61))
    assert abs(run["error"][:, -1]).max() < 1e-4
    assert abs(run["x"][:, -1]).max() < 1e-2


def test_the_units_of_the_states_do_not_change_a_run():
    s, T, x0 = np.array([1e8, 1, 1e-8, 1]), np.linspace(0, 2, 21), np.array([1, 0, -1, 2])
    linear = ct.ss(s[:, None] * JOINT.A / s, s[:, None] * JOINT.B, JOINT.C / s, 0)
    structure = {"G": np.diag(s)[3], "H": np.diag(1 / s)[2]}
    plant = ot.lipschitz_system(linear, lambda x, u: gravity(x / s, u), 3.33, **structure)
    run = ot.simulate(ot.lipschitz_observer(plant, decay=10), T, np.sin, x0=s * x0)
    expected = ot.simulate(ot.lipschitz_observer(flexible_joint()), T, np.sin, x0=x0)
    np.testing.assert_allclose(run.x / s[:, None], expected.x, atol=1e-6)
    assert abs(run.error[:, -1] / s).max() < 1e-5
