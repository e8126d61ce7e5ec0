"""The plant interface, for the toolbox's classes and for a user's."""

import control as ct
import numpy as np
import pytest

import blocks
import obstoolbox as ot
from obstoolbox.simulation.engine import run
from obstoolbox.simulation.network.assembly import add_system
from obstoolbox.simulation.network.elements import Network
from obstoolbox.simulation.network.waveforms import constant
from obstoolbox.systems.plant import MatrixModel, Realisation, Term, model_of

A, B, C = np.array([[-0.5, 1], [0, -0.8]]), np.array([[0.0], [1]]), np.array([[1.0, 0]])
PLANTS = {
    "linear": ct.ss(A, B, C, 0),
    "descriptor": ot.dss(A, B, C, 0, np.eye(2)),
    "lipschitz": ot.lipschitz_system((A, B, C), lambda x, u: np.sin(x[0]), 1, G=[0, 1]),
    "fractional": ot.fractional_system(A, B, C, alpha=0.5),
}


@pytest.mark.parametrize("label", PLANTS)
def test_a_model_gives_the_equations_and_the_poles(label):
    model, x, u = model_of(PLANTS[label]), np.array([1.0, 2]), np.array([3.0])
    assert model.label == label
    assert np.allclose(model.dynamics(0, x, u), [1.5, 1.4 + np.sin(1) * (label == "lipschitz")])
    assert np.allclose(model.output(0, x, u), 1)
    assert np.allclose(np.sort(model.poles()), [-0.8, -0.5])
    assert model.has_memory == bool(model.stability_boundaries()) == (label == "fractional")


def test_a_general_nonlinear_system_refuses_in_words():
    model = model_of(ct.nlsys(lambda t, x, u, p: -x, states=1, inputs=0))
    with pytest.raises(TypeError, match="a general nonlinear system has no linear part"):
        model.poles()
    with pytest.raises(TypeError, match="states cannot be added"):
        model.with_states(A, B, C, ["d"])


def test_a_plain_nonlinear_filter_joins_a_network():
    def update(t, x, y, params):
        gain = x[1] / (x[1] + 1)
        mean = x[0] + gain * (y[0] - x[0])
        return [np.sin(mean), np.cos(mean) ** 2 * (1 - gain) * x[1] + 0.1]

    ekf = ct.nlsys(update, lambda t, x, y, params: x[:1], states=2, inputs=1, outputs=1, dt=1)
    time, x0 = np.arange(20.0), np.array([0.0, 1])
    network = Network(time, [1])
    y, estimate = network.add_source("y", constant(np.array([0.7])), 1), network.signal(1, "ekf")
    add_system(network, "ekf", ekf, x0, y, estimate, free=True)
    expected = ct.input_output_response(ekf, time, 0.7, x0).outputs
    assert np.allclose(run(network)[estimate], expected)


class Bilinear(ct.InputOutputSystem):
    """``x' = -x + x u``, ``y = x``."""

    A, B, C, D = -np.eye(1), np.zeros((1, 1)), np.eye(1), np.zeros((1, 1))

    def plant_model(self):
        return BilinearModel(self)


class BilinearModel(MatrixModel):
    description, advice = "a bilinear plant", "hold its input"

    def realisation(self, name, memory=None):
        product = Term(name, lambda x, u: x * u, 1, [0])
        B, D = np.array([[0.0, 1]]), np.zeros((1, 2))
        return Realisation(self.system.A, B, self.system.C, D, terms=[product])


def test_a_users_class_supplies_its_own_model():
    plant, time = Bilinear(inputs=1, outputs=1, states=1, dt=0), np.linspace(0, 1, 11)
    assert ot.observability(plant).observable
    with pytest.raises(TypeError, match="cannot treat a bilinear plant; hold its input"):
        ot.luenberger_observer(plant)
    diagram, system = blocks.Diagram(), blocks.System(plant, x0=1)
    diagram.connect(diagram.add(blocks.Constant(3)), diagram.add(system))
    assert np.allclose(diagram.simulate(time)[system.y], np.exp(2 * time))
