"""Descriptor systems: analysis, algebra, conversion, and python-control's functions on them."""

import copy
import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

import obstoolbox as ot
from tests import plants
from tests.descriptor_plants import circuit, hidden_plant, state_response

S = 0.3 + 0.8j


def value(system, s=S):
    if isinstance(system, ot.DescriptorSystem):
        return system.C @ state_response(system, s) + system.D
    return system(s, squeeze=False)


def test_a_circuit_has_the_admittance_of_its_parts():
    system = circuit()
    assert (system.index, system.is_proper) == (2, False)
    assert_allclose(system.poles(), [-1])
    assert_allclose(np.sort(system.zeros().real), [-1.5, 0], atol=1e-12)
    for s in (S, 1e9j):
        assert_allclose([system(s), system.to_tf()(s)], 2 * s + s / (s + 1))
    with pytest.raises(ValueError, match="improper"):
        system.to_ss()


@pytest.mark.parametrize("dt", [0, 0.1, True])
@pytest.mark.parametrize("kind", [ot.dss, ct.ss, ct.tf])
def test_algebra_matches_that_of_the_values(kind, dt):
    first, second = hidden_plant(1, dt=dt).plant, kind(plants.random_plant(2, 2, 2, 2, dt))
    G, H, inv, one = value(first), value(second), np.linalg.inv, np.eye(2)
    for system, expected in [
        (first + second, G + H),
        (second + first, G + H),
        (first - second, G - H),
        (second - first, H - G),
        (first * second, G @ H),
        (second * first, H @ G),
        (first / second, G @ inv(H)),
        (np.array([[1, 2], [3, 4]]) * first, [[1, 2], [3, 4]] @ G),
        (-first * 2, -2 * G),
        (first**-2, inv(G @ G)),
        (first.inverse(), inv(G)),
        (first[1, "u[0]"], G[1:, :1]),
        (first.feedback(second), inv(one + G @ H) @ G),
        (ct.feedback(first, second, 1), inv(one - G @ H) @ G),
        (ct.series(second, first), G @ H),
        (ct.parallel(second, first), G + H),
    ]:
        assert isinstance(system, ot.DescriptorSystem)
        assert system.dt == dt
        assert_allclose(system(S, squeeze=False), expected, rtol=1e-7)


def test_the_slow_and_fast_parts_add_up():
    system = hidden_plant(3).plant
    slow, fast, _, _ = system.weierstrass()
    assert (slow.nstates, fast.index, len(fast.poles())) == (4, 3, 0)
    assert_allclose(value(slow) + value(fast), value(system))


def test_a_proper_system_of_index_three_converts():
    system = hidden_plant(4, derivatives=False, decades=3).plant
    assert (system.index, system.to_ss().nstates) == (3, 4)
    assert_allclose(value(system.to_ss()), value(system))
    assert system.weierstrass().fast.is_proper


def test_an_improper_transfer_matrix_converts():
    model = ct.tf([[[1, 2, 3, 4], [1]], [[2, 0], [0]]], [[[1, 1], [1, 2]], [[1], [1]]])
    assert_allclose(value(ot.dss(model)), value(model), atol=1e-12)


@pytest.mark.parametrize(
    "model",
    [
        ct.tf([1, 0, 0, 0], [1, 1e6]),
        ct.zpk([-1e-3] * 4, [-1e3] * 2, 1),
        ct.tf(1e-20, [1, 1]),
        ct.tf([[[1, 0, 0, 0], [1e-12]], [[1], [1e6, 0]]], [[[1, 1e6], [1, 2]], [[1, 1e6], [1]]]),
    ],
)
def test_a_badly_scaled_transfer_function_keeps_its_values_both_ways(model):
    points = [1e-3j, 1j, 1e3j]
    for converted in ot.dss(model), ot.dss(model).to_tf():
        assert_allclose(converted(points), model(points), rtol=1e-6)


@pytest.mark.parametrize("pole", [-1e-9, -1e-6, -1e6])
def test_a_remote_pole_and_a_polynomial_do_not_hide_each_other(pole):
    polynomial = ct.tf([1, 1, 1, 1, 1], 1)
    system = ot.dss(polynomial) + ct.ss(pole, 1, 1, 0)
    assert_allclose(system(10j), polynomial(10j) + 1 / (10j - pole))
    assert ot.observability(system).observable


def test_gains_as_lists_masks_and_other_kinds_of_system():
    system, gain = hidden_plant(1).plant, [[1, 2], [3, 4]]
    assert_allclose(value(system - gain), value(system) - gain)
    assert_allclose(value(system.feedback(gain)), value(system.feedback(np.array(gain))))
    assert system[[True, False], :].output_labels == ["y[0]"]
    lag = scipy.signal.lti([1], [1, 1])
    assert_allclose(value(system * lag), value(system) * value(ot.dss((-1, 1, 1))))
    with pytest.raises(ValueError, match="timebases"):
        hidden_plant(1, dt=0.1).plant.append(lag)
    with pytest.raises(IndexError, match="only once"):
        system[[0, 0], :]


@pytest.mark.parametrize("forward", [ct.ss(-3, 1, 1, 0), ct.tf(1, [1, 3])])
def test_a_descriptor_system_in_the_return_path(forward):
    for close in ct.feedback, type(forward).feedback:
        with pytest.raises((AttributeError, TypeError)):
            close(forward, circuit())
    assert_allclose(ot.dss(forward).feedback(circuit())(S), 1 / (S + 3 + circuit()(S)))


def test_zeros_of_a_tall_system():
    model = ct.tf([[[1, 5, 6]], [[1, 2]]], [[[1, 1]], [[1, 1]]])
    assert_allclose(ot.dss(model).zeros(), [-2])


def test_singular_pencils_are_refused_by_name():
    with pytest.raises(ValueError, match="singular pencil"):
        ot.dss([[0, 1], [0, 0]], [[1], [0]], [[1, 0]], 0, [[1, 0], [0, 0]])
    with pytest.raises(ValueError, match="ill-posed"):
        ot.dss(ct.tf(1, 1)).feedback(1, sign=1)


def test_copies_keep_E_and_the_names():
    for twin in copy.deepcopy(circuit()), pickle.loads(pickle.dumps(circuit())), circuit().copy():
        assert_allclose(twin.E, circuit().E)
        assert twin.state_labels == ["source", "v", "current"]


OTHER, T = ct.ss(-3, 1, 1, 0), np.linspace(0, 1, 5)
CALLS = {
    **{name: getattr(ct, name) for name in ["ss", "tf", "ss2tf", "tf2ss"]},
    **{name: getattr(ct, name) for name in ["ssdata", "tfdata", "minreal"]},
    **{name: getattr(ct, name) for name in ["poles", "zeros", "dcgain", "step_response", "hsvd"]},
    **{name: getattr(ct, name) for name in ["norm", "linfnorm", "margin", "canonical_form"]},
    "bandwidth": ct.bandwidth,
    "negate": ct.negate,
    "ispassive": ct.ispassive,
    "StateSpace": ct.StateSpace,
    "c2d": lambda G: ct.c2d(G, 0.1),
    "balred": lambda G: ct.balred(G, 1),
    "modred": lambda G: ct.modred(G, [1]),
    "gram": lambda G: ct.gram(G, "c"),
    "lqr": lambda G: ct.lqr(G, np.eye(2), 1),
    "lqe": lambda G: ct.lqe(G, 1, 1),
    "similarity": lambda G: ct.similarity_transform(G, np.eye(2)),
    "forced": lambda G: ct.forced_response(G, T, T),
    "io": lambda G: ct.input_output_response(G, T, T),
    "feedback": lambda G: ct.feedback(OTHER, G),
    "tf feedback": lambda G: ct.feedback(ct.tf(OTHER), G),
    "append": lambda G: ct.append(OTHER, G)[1, 1],
    "interconnect": lambda G: ct.interconnect([G], inplist="u[0]", outlist="y[0]"),
    "frd": lambda G: ct.frd(G, [1, 2]).frdata,
}


def figures(result):
    if isinstance(result, ct.LTI):
        return np.ravel(result(S))
    if isinstance(result, tuple | list):
        return np.concatenate([figures(part) for part in result])
    return np.sort_complex(np.ravel(getattr(result, "outputs", result)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", CALLS)
def test_python_control_is_right_or_raises(name):
    A, B, C, E = np.array([[-1, 2], [0, -3]]), np.array([[1], [1]]), [[1, 2]], np.diag([2, 5])
    try:
        result = CALLS[name](ot.dss(E @ A, E @ B, C, 0, E))
    except (TypeError, ValueError, AttributeError, NotImplementedError, ct.ControlArgument):
        assert name not in ("poles", "zeros", "dcgain", "negate", "c2d", "frd")
    else:
        assert_allclose(figures(result), figures(CALLS[name](ct.ss(A, B, C, 0))), rtol=1e-6)


def test_python_control_plots_it():
    omega = np.geomspace(0.1, 10, 7)
    drawn = ct.bode_plot(circuit(), omega).lines[0, 0][0]
    assert_allclose(drawn.get_ydata(), np.abs(2j * omega + 1j * omega / (1j * omega + 1)))
    for plot in ct.bode_plot, ct.singular_values_plot:
        plt.close("all")
        assert plot(hidden_plant(0).plant).lines.size
    plt.close("all")
    loop = ct.tf(10, [1, 2, 1, 0])  # the contour must go round its integrator
    assert ct.nyquist_response(ot.dss(loop)).count == ct.nyquist_response(loop).count == 2
    assert ct.nyquist_plot(ot.dss(loop)).lines.size
    plt.close("all")


@pytest.mark.parametrize(
    ("C", "expected"),
    [
        ([[1, 1, 0]], (True, True, True)),
        ([[1, 0, 1]], (True, False, False)),
        ([[0, 1, 0]], (False, True, True)),
    ],
)
def test_observability_of_finite_and_infinite_modes(C, expected):
    E = [[1, 0, 0], [0, 0, 1], [0, 0, 0]]
    found = ot.observability(ot.dss(np.diag([-1, 1, 1]), np.ones((3, 1)), C, 0, E))
    assert (found.observable, found.impulse_observable, found.observable_at_infinity) == expected


@pytest.mark.parametrize(
    ("name", "count"),
    {
        "rlc": 2,
        "rotating_masses": 1,
        "stokes4x4": 9,
        "stokes10x10": 81,
        "mass_spring5": 8,
        "mass_spring50": 98,
    }.items(),
)
def test_finite_poles_of_the_benchmarks(name, count):
    assert len(plants.load(f"dae_{name}").poles()) == count


def test_the_large_circuit_is_split_correctly():
    system = plants.load("mor_mna1")
    assert (system.index, system.is_proper, len(system.poles())) == (2, False, 256)
    assert system.poles().real.max() < 0  # it is passive
    slow, fast, _, _ = system.weierstrass()
    for s in (1e4j, 1e9j, 1e12j):
        direct = value(system, s)
        assert_allclose(value(slow, s) + value(fast, s), direct, atol=1e-5 * np.abs(direct).max())


def test_an_inverted_gain_has_no_time_base():
    gain, lag = ot.dss(ct.tf(2, 1)), ot.dss(0.9, 0.1, 1, 0, dt=0.1)
    for product in (gain.inverse() * lag, lag * (1 / gain), gain**-1 * lag):
        assert product.dt == 0.1
        assert_allclose(product.dcgain(), 0.5)
