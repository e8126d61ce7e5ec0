"""Descriptor simulation, against closed forms and the equations themselves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import obstoolbox as ot
from tests.descriptor_plants import circuit, hidden_plant

T = np.linspace(0, 2, 201)


@pytest.mark.parametrize("derivatives", [None, [1]])
def test_a_ramp_on_the_circuit(derivatives):
    run = ot.descriptor_response(circuit(), T, T, x0=[0, 0, 2], derivatives=derivatives)
    assert not run.projected
    assert_allclose(run.states, [T, T - 1 + np.exp(-T), 3 - np.exp(-T)], atol=1e-10)


def test_an_inconsistent_start_is_projected_and_reported():
    with pytest.warns(UserWarning, match="projected"):
        run = ot.descriptor_response(circuit(), T, 1, x0=[5, 3, 0])
    assert run.projected
    assert_allclose(run.states[:, 0], [1, 3, -2])


@pytest.mark.parametrize("index", [1, 2, 3, 4])
def test_the_state_obeys_the_equations(index):
    plant, U = hidden_plant(index, chains=(index, 1)).plant, np.array([np.sin(T), T**2])
    x = ot.descriptor_response(plant, T, U).states
    rate, right = np.gradient(x, T, axis=1), plant.A @ x + plant.B @ U
    assert_allclose((plant.E @ rate)[:, 1:-1], right[:, 1:-1], atol=1e-3 * np.abs(right).max())


def test_a_discrete_state_obeys_the_equations():
    plant, U = hidden_plant(0, dt=1).plant, np.random.default_rng(0).standard_normal((2, 12))
    x = ot.descriptor_response(plant, np.arange(12), U).states
    assert_allclose(plant.E @ x[:, 1:], (plant.A @ x + plant.B @ U)[:, :-1], atol=1e-9)
    with pytest.raises(ValueError, match="continuous"):
        ot.descriptor_response(plant, np.arange(12), U, derivatives=[U])


@pytest.mark.parametrize("dt", [1, True])
def test_a_discrete_system_needs_even_times(dt):
    with pytest.raises(ValueError, match="one sample period"):
        ot.descriptor_response(ot.dss(0.5, 1, 1, 0, 1, dt), [0, 1, 5, 6], 1)
