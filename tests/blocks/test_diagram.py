"""Wiring, running and nesting diagrams."""

import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import blocks
import obstoolbox as ot
from tests.blocks.circuits import chain, feedback
from tests.plants import random_plant

T = np.linspace(0, 2, 21)
LAG = ct.tf(1, [1, 1])


@given(st.integers(0, 10**6), st.sampled_from([0, 0.1, True]), st.permutations(range(3)))
def test_a_linear_diagram_equals_interconnect_in_any_order_of_adding(seed, dt, order):
    rng = np.random.default_rng(seed)
    systems = [random_plant(seed + k, k + 1, 2, 2, dt, feedthrough=k > 0) for k in range(3)]
    starts, U = [rng.standard_normal(k + 1) for k in range(3)], rng.standard_normal((2, 21))
    d = blocks.Diagram()
    made = {k: d.add(blocks.System(systems[k], starts[k])) for k in order}
    r, error = d.add(blocks.Input("r")), d.add(blocks.Sum("+-"))
    for wire in [(r, error.u0), (error, made[0]), (made[0], made[1]), (made[1], made[2])]:
        d.connect(*wire)
    d.connect(made[2], error.u1)
    d.output("out", made[1])
    wires = [[(1, k), (0, k)] for k in (0, 1)] + [[(2, k), (1, k)] for k in (0, 1)]
    wires += [[(0, k), (2, k, -1)] for k in (0, 1)]
    peer = ct.interconnect(systems, wires, [(0, 0), (0, 1)], [(1, 0), (1, 1)])
    wanted = ct.forced_response(peer, T, U, np.concatenate(starts)).outputs
    assert_allclose(d.simulate(T, {"r": U})["out"], wanted, atol=1e-10 * np.abs(wanted).max())
    assert_allclose(d.to_system()(2j), peer(2j), rtol=1e-9)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_linear_algebraic_loop_is_solved(dt):
    plant = random_plant(1, 3, 2, 2, dt)
    run = feedback(blocks.Step([1, 2]), blocks.System(plant)).simulate(T)
    wanted = ct.forced_response(ct.feedback(plant, np.eye(2)), T, np.outer([1, 2], T**0))
    assert_allclose(run["out"], wanted.outputs, rtol=1e-10)


def test_a_loop_is_well_posed_in_any_units():
    gain = np.array([[1, 1e12], [1e-12, 3]])
    run = feedback(blocks.Constant([1e12, 1]), blocks.Gain(gain)).simulate([0])
    assert_allclose(run["out"][:, 0], [4e12 / 7, 6 / 7])


@pytest.mark.parametrize("gain", [0.1, 30])
def test_a_nonlinear_algebraic_loop_is_solved(gain):
    run = feedback(blocks.Ramp(3), blocks.Function(lambda e: gain * np.tanh(e))).simulate(T)
    assert_allclose(run["out"], gain * np.tanh(3 * T - run["out"]), atol=1e-8)


def test_an_ill_posed_loop_names_its_ports():
    with pytest.raises(ValueError, match=r"through k\.y, sum\.y is ill-posed"):
        feedback(blocks.Step(), blocks.Gain(-1, name="k")).simulate(T)
    with pytest.raises(ValueError, match="no solution of the algebraic loop through function"):
        feedback(blocks.Step(), blocks.Function(lambda e: e**2 + 1), signs="++").simulate(T)


def test_a_loop_with_no_external_input():
    d = chain(blocks.System((0, 1, 1), x0=1), blocks.Gain(-2))
    d.connect("gain", "system")
    assert_allclose(d.simulate(T)["system"][0], np.exp(-2 * T))
    assert (d.to_system().ninputs, d.to_system().poles()) == (0, [-2])


def test_faults_of_wiring_name_block_and_port():
    d = blocks.Diagram()
    plant, step = d.add(blocks.Plant(LAG, name="tank")), d.add(blocks.Step())
    with pytest.raises(ValueError, match=r"nothing is connected to the input tank\.u"):
        d.simulate(T)
    with pytest.raises(ValueError, match=r"constant\.y has width 2, but tank\.u.* width 1"):
        d.connect(d.add(blocks.Constant([1, 2])), plant.u)
    d.connect(step, plant.u)
    with pytest.raises(ValueError, match=r"tank\.u is driven by step\.y already"):
        d.connect(plant.y, plant.u)
    with pytest.raises(ValueError, match=r"tank\.u is an input"):
        d.connect(plant.u, plant.y)
    with pytest.raises(ValueError, match=r"name tank\.y or tank\.x"):
        d.connect(plant, plant.w)
    with pytest.raises(ValueError, match="not in this diagram"):
        d.connect(blocks.Step(), plant.w)
    with pytest.raises(AttributeError, match="tank has no port 'z'; its ports are u, w, y, x"):
        d.connect(plant.z, plant.w)
    with pytest.raises(ValueError, match="'tank' is taken"):
        d.add(blocks.Gain(1, name="tank"))
    with pytest.raises(TypeError, match="wrap a system"):
        d.add(LAG)
    assert len(d.wires) == 1


def test_a_width_mismatch_is_found_through_blocks_of_open_width():
    with pytest.raises(ValueError, match=r"width mismatch: .*gain\.[uy]"):
        chain(blocks.Constant([1, 2]), blocks.Gain(2), blocks.System(LAG)).simulate(T)


def test_a_diagram_is_a_block_in_another_twice_over():
    inner = feedback(blocks.Input("r"), blocks.System((0, 1, 1)))
    outer = chain(blocks.Step(), inner, chain(blocks.Input("in"), inner))
    run = outer.simulate(T)
    assert_allclose(run["diagram/system.y"][0], 1 - np.exp(-T), atol=1e-13)
    assert_allclose(run["out"][0], 1 - (1 + T) * np.exp(-T), atol=1e-13)
    assert_allclose(outer.to_system()(1j), (LAG * LAG)(1j))
    with pytest.raises(KeyError, match="stands in several places"):
        run[inner.blocks["system"]]
    with pytest.raises(ValueError, match=r"nothing is connected to the input diagram\.r"):
        chain(inner).simulate(T)


def test_several_observers_watch_a_plant_that_is_not_their_model():
    model, true = (ct.ss([[0, 1], [-k, -1]], [[0], [1]], [[1, 0]], 0) for k in (2, 3))
    designs = {"full": ot.luenberger_observer(model), "low": ot.reduced_observer(model)}
    d = blocks.Diagram()
    step, plant = d.add(blocks.Step()), d.add(blocks.Plant(true, x0=[1, 0]))
    d.connect(step, plant)
    for name, design in designs.items():
        observer, monitor = (
            d.add(blocks.Observer(design)),
            d.add(blocks.ErrorMonitor(design), name=name),
        )
        d.connect(step, observer.u)
        d.connect(plant.y, observer.y)
        d.connect(plant.x, monitor.x)
        d.connect(observer, monitor.estimate)
    metrics = d.simulate(T).metrics()
    for name, design in designs.items():
        assert_allclose(
            metrics.loc[name], ot.simulate(design, T, 1, x0=[1, 0], plant=true).metrics()
        )


def test_a_run_answers_to_ports_blocks_and_names():
    plant = blocks.Plant(ct.ss(-1, 1, 2, 0, outputs="level", states="mass"))
    d = chain(blocks.Input("r"), plant)
    run = pickle.loads(pickle.dumps(d)).simulate(T, {"r": blocks.Step()})
    assert_array_equal(d.simulate(T, {"r": 1})[plant.y], run["plant.y"])
    assert_array_equal(run["plant.u"], run["r"])
    assert list(run.to_pandas()) == ["time", "out.level"]
    assert list(run.to_pandas("plant.x")) == ["time", "plant.x.mass"]
    assert ("out" in run, "z" in run) == (True, False)
    assert run.metrics().empty
    with pytest.raises(KeyError, match="no signal 'z'"):
        run["z"]
    with pytest.raises(ValueError, match="no Input 'q'"):
        d.simulate(T, {"q": 1})


def test_what_is_too_large_is_refused_before_the_work():
    with pytest.raises(ValueError, match="a period of 1e-12 would take"):
        chain(blocks.Step(), blocks.Sampler(1e-12)).simulate(T)
    with pytest.raises(ValueError, match="delay is so short"):
        chain(blocks.Step(), blocks.Delay(1e-8)).simulate(T)
    with pytest.raises(ValueError, match="past the limit of 5000"):
        chain(blocks.Step(), *(blocks.Delay(samples=500, dt=0.1) for _ in range(11))).simulate(T)


def test_labels_pass_down_a_long_chain_that_is_added_backwards():
    d = blocks.Diagram()
    holds = [d.add(blocks.Delay(0)) for _ in range(500)]
    for source, target in zip(
        [*holds[1:], d.add(blocks.Input("r", ["speed"]))], holds, strict=True
    ):
        d.connect(source, target)
    table = d.simulate(T, np.sin).to_pandas(holds[0])
    assert_allclose(table["delay.y.speed"], np.sin(T))
