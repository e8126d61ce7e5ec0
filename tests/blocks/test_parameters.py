import copy
import inspect
import pickle

import control as ct
import numpy as np
import pandas as pd
import pytest

import blocks
import obstoolbox as ot

T = np.linspace(0, 2, 9)
LAG, FAST = ct.ss(-1, 1, 1, 0), ct.ss(-np.diag([2, 3]), [[1], [1]], [[1, 1]], 0)
SLOWLY, QUICKLY = ot.luenberger_observer(LAG, -2), ot.luenberger_observer(LAG, -9)
CHANGES = [
    (blocks.Constant, {"value": 1}, {"value": [2, 3]}),
    (blocks.Step, {}, {"value": 2, "start": 1, "initial": -1}),
    (blocks.Ramp, {}, {"slope": 2, "start": 1}),
    (blocks.Sine, {}, {"amplitude": 2, "frequency": 3, "phase": 1}),
    (blocks.Noise, {}, {"deviation": 2, "seed": 3, "dt": 0.5}),
    (blocks.Recorded, {"values": [0, 1], "T": [0, 2]}, {"values": [1, 5], "T": [0, 1], "hold": 1}),
    (blocks.Recorded, {"values": pd.Series([0, 1], [0.0, 2])}, {"values": np.cos}),
    (blocks.Input, {"name": "r"}, {"default": 3, "width": 2}),
    (blocks.Gain, {"gain": 2}, {"gain": [[1], [2]]}),
    (blocks.Sum, {}, {"signs": "+-"}),
    (blocks.Selector, {"channels": 0}, {"channels": [0, 0]}),
    (blocks.Saturation, {"lower": -1, "upper": None}, {"lower": 0.5, "upper": 0.6}),
    (blocks.Quantiser, {"step": 1}, {"step": 0.3}),
    (blocks.Function, {"function": np.sin}, {"function": np.cos}),
    (blocks.Sampler, {"dt": 0.5}, {"dt": 1}),
    (blocks.Hold, {"dt": 0.5}, {"dt": 1}),
    (blocks.Delay, {"time": 0.5, "dt": 0.5}, {"time": 1, "initial": 2, "dt": None}),
    (blocks.BiasFault, {"size": 1}, {"size": 2, "start": 1, "stop": 1.5}),
    (blocks.DriftFault, {"rate": 1}, {"rate": 2, "start": 1}),
    (blocks.StuckFault, {"start": 1}, {"start": 0.5, "value": 4}),
    (blocks.System, {"sys": LAG}, {"sys": FAST, "x0": 1}),
    (blocks.Plant, {"sys": LAG}, {"sys": LAG.sample(0.5), "x0": 1}),
    (blocks.Observer, {"design": SLOWLY}, {"design": QUICKLY, "x0": 1}),
    (blocks.ErrorMonitor, {"design": SLOWLY}, {"design": [[2]]}),
    (blocks.ResidualMonitor, {"design": SLOWLY, "threshold": 9}, {"threshold": 0, "start": 1}),
]


def wired(block):
    d = blocks.Diagram()
    d.add(block, name="tested")
    for k, port in enumerate(port for port in block.inputs if not port.optional):
        d.connect(d.add(blocks.Ramp(k + 1)), port)
    return d


def outputs(d):
    run = d.simulate(T)
    return np.vstack([run[port] for port in d.blocks["tested"].outputs])


@pytest.mark.parametrize(("kind", "first", "changes"), CHANGES)
def test_setting_a_parameter_equals_constructing_with_it(kind, first, changes):
    d = pickle.loads(pickle.dumps(wired(kind(**first))))
    before = outputs(d)
    for name, value in changes.items():
        setattr(d.blocks["tested"], name, value)
        first = first | {name: value}
        np.testing.assert_array_equal(outputs(d), outputs(wired(kind(**first))))
    assert not np.array_equal(outputs(d), before)


def test_every_block_of_the_library_is_settable():
    bases = blocks.Block, blocks.Channelwise, blocks.Source
    for kind in (getattr(blocks, name) for name in blocks.__all__):
        if inspect.isclass(kind) and issubclass(kind, blocks.Block) and kind not in bases:
            assert hasattr(kind.__init__, "__wrapped__"), kind


def test_a_refused_value_changes_nothing():
    limit = blocks.Saturation(1)
    with pytest.raises(ValueError, match="lower is over upper"):
        limit.lower = 2
    assert (limit.lower, limit.upper) == (-1, 1)
    limit.set_parameters(lower=2, upper=3)
    assert (limit.lower, limit.upper) == (2, 3)
    for block, name, value in (blocks.Sum(), "signs", "+"), (blocks.Mux(), "inputs", 3):
        with pytest.raises(ValueError, match="which ports"):
            setattr(block, name, value)


def test_a_misspelt_parameter_is_pointed_out():
    with pytest.warns(UserWarning, match="no parameter 'uper'; it has lower, upper") as caught:
        blocks.Saturation(1).uper = 2
    assert caught[0].filename == __file__
    with pytest.raises(TypeError, match="no parameter 'uper'"):
        blocks.Saturation(1).set_parameters(uper=2)


def test_the_callers_data_copies_and_earlier_systems_are_apart():
    x0 = np.array([1.0, 2.0])
    plant = blocks.Plant(FAST, x0)
    x0[:] = 0
    twin = copy.deepcopy(plant)
    twin.x0, plant.system = 5, 2 * FAST
    assert outputs(wired(plant))[1:, 0].tolist() == [1, 2]
    d = wired(blocks.Quantiser(1))
    system = d.to_system(outputs="tested")
    d.blocks["tested"].step = 10
    assert system.output(0, [], [1.2]) == 1


def test_a_subclass_with_another_constructor_keeps_its_own():
    class Double(blocks.Gain):
        def __init__(self):
            super().__init__(2)
            self.note = "mine"
            self.add_input("spare", optional=True)

    block = Double()
    block.gain = 3
    assert (block.note, block.drawn_as.text, len(block.inputs)) == ("mine", "3", 2)


def test_labels_pass_through_sums_and_scalar_gains():
    d = blocks.Diagram()
    levels, flows = (d.add(blocks.Input(name, [name + "1", name + "2"])) for name in "hq")
    gain, noisy, mixed = d.add(blocks.Gain(2)), d.add(blocks.Sum()), d.add(blocks.Sum())
    d.connect(levels, gain, mixed.u0)
    d.connect(flows, mixed.u1)
    d.connect(d.add(blocks.Constant(0)), noisy.u0)
    d.connect(gain, noisy.u1)
    fault = d.add(blocks.BiasFault(1, channels="h2"))
    d.connect(noisy, fault)
    assert d.simulate([0, 1])[fault][:, -1].tolist() == [0, 1]
    d.connect(mixed, d.add(blocks.Selector("h2")))
    with pytest.raises(ValueError, match="h2"):
        d.simulate([0, 1])
