"""Lightly damped nonlinear systems, which go to the explicit method."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ellipj

import blocks
import obstoolbox as ot
from obstoolbox.simulation.solvers.runge_kutta import explicit_method
from tests.blocks.circuits import through

T = np.linspace(0, 4, 21)


def response(update, x0):
    system = ct.nlsys(lambda t, x, u, params: update(t, x), None, states=len(x0), inputs=1)
    return through(T, blocks.Constant(0), blocks.System(system, x0))


def test_it_is_chosen_for_ringing_or_size_but_never_for_stiffness():
    ringing = np.array([[0, 10, 0], [-10, 0, 0], [0, 0, -1.0]])
    assert explicit_method(ringing, 0.1, 10)
    assert explicit_method(-np.eye(200), 0.1, 10)
    assert not explicit_method(-np.eye(3), 0.1, 10)
    assert not explicit_method(ringing - np.diag([0, 0, 1e6]), 0.1, 10)
    assert not explicit_method(ringing - np.eye(3), 0.1, 1e5)  # the ringing is soon over


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_hardening_spring_follows_its_elliptic_function(unit):
    found = response(lambda t, x: [x[1], -100 * x[0] * (1 + (x[0] / unit) ** 2)], [unit, 0])
    assert_allclose(found[0] / unit, ellipj(np.sqrt(200) * T, 0.25)[1], atol=1e-8)


def test_a_system_that_turns_stiff_goes_back_to_lsoda():
    calls = []

    def update(t, x):
        calls.append(t)
        return [5 * x[1], -5 * x[0], -(100**t) * (x[2] - x[0]) + 5 * x[1]]

    assert_allclose(response(update, [1, 0, 1])[2], np.cos(5 * T), atol=1e-7)
    assert len(calls) < 100_000  # explicit steps would take 4e7


def test_an_escape_is_reported_with_its_time():
    with pytest.raises(ot.DivergenceError) as caught:
        response(lambda t, x: [5 * x[1], -5 * x[0], x[2] ** 2], [1, 0, 0.9])
    assert caught.value.time == pytest.approx(1 / 0.9, rel=1e-3)


def test_dry_friction_stops_a_spring():
    with pytest.warns(UserWarning, match="switches without end"):
        found = response(lambda t, x: [x[1], -25 * x[0] - 5 * np.sign(x[1])], [0.9, 1e-3])
    assert found[0, -1] == pytest.approx(0.1, abs=5e-3)  # each swing loses 0.4
