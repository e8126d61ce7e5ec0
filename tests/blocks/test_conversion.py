"""`to_system`: the narrowest system that holds a diagram, or what prevents one."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import blocks
import obstoolbox as ot
from tests.blocks.circuits import chain, feedback

MOTOR = ct.ss(-1, 2, 1, 0, inputs="volts", outputs="speed", states="spin")
FRACTIONAL = ot.fractional_system(-0.5, 1, 1, alpha=0.6)


def test_names_are_kept():
    system = chain(blocks.Step(), blocks.System(MOTOR)).to_system()
    assert type(system) is ct.StateSpace
    assert [*system.input_labels, *system.output_labels, *system.state_labels] == [
        "volts",
        "speed",
        "spin",
    ]


def test_equal_names_are_told_apart():
    d = chain(blocks.Step(), blocks.System(MOTOR, name="a"), blocks.System(MOTOR, name="b.c"))
    assert d.to_system(outputs=["a", "b.c"]).output_labels == ["a_speed", "b_c_speed"]


def test_cutting_a_wire_gives_the_open_loop():
    d = feedback(blocks.Step(), blocks.Gain(3), blocks.System(MOTOR))
    assert_allclose(d.to_system()(1j), ct.feedback(3 * MOTOR)(1j))
    assert_allclose(d.to_system("gain.u", "sum")(1j), -3 * MOTOR(1j))


def test_a_derivative_needs_a_descriptor_system_only_while_it_is_improper():
    derivative = blocks.System(ct.tf([1, 0], 1))
    improper = chain(blocks.Step(), derivative).to_system()
    proper = chain(blocks.Step(), derivative, blocks.System(MOTOR)).to_system()
    assert (type(improper), type(proper)) == (ot.DescriptorSystem, ct.StateSpace)
    assert_allclose([improper(2j), proper(2j)], [2j, 2j * MOTOR(2j)])


def test_a_fractional_loop_stays_fractional():
    lag = ct.ss(0.5, 0.2, 1, 0, 1)
    system = feedback(blocks.Step(), blocks.System(lag), blocks.System(FRACTIONAL)).to_system()
    gain = lag(2) * np.squeeze(FRACTIONAL(2))
    assert type(system) is ot.FractionalSystem
    assert_allclose(system(2), gain / (1 + gain))


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_nonlinear_diagram_is_a_nonlinear_system(dt):
    motor, T = MOTOR.sample(dt) if dt else MOTOR, np.linspace(0, 3, 31)
    d = feedback(blocks.Step(2), blocks.Saturation(1), blocks.System(motor))
    response = ct.input_output_response(
        d.to_system(), T, 2, solve_ivp_kwargs={"rtol": 1e-10, "atol": 1e-12}
    )
    assert_allclose(response.outputs, d.simulate(T)["out"][0], atol=1e-7)


def test_several_rates_are_lifted_to_a_common_period():
    slow, fast = (blocks.System(ct.ss(0.5, 1, 0.3, 0.2, dt)) for dt in (0.3, 0.2))
    d, T = feedback(blocks.Step(), slow, fast, blocks.System(MOTOR)), 0.6 * np.arange(20)
    found = ct.step_response(d.to_system(dt=0.6), T).outputs
    assert_allclose(found, d.simulate(T)["out"][0], atol=1e-13)


@pytest.mark.parametrize(
    ("parts", "dt", "message"),
    [
        ([blocks.Delay(0.1)], None, "delay is a transport delay"),
        ([blocks.Sampler(0.1)], None, "system is continuous and sampler has period 0.1"),
        ([blocks.Sampler(0.1)], 0.25, "dt must be a multiple of every period"),
        ([blocks.Saturation(1)], 0.1, "saturation is not"),
        ([blocks.StuckFault(1)], None, "stuck switches at a set time"),
        ([blocks.System(FRACTIONAL, name="cell")], 2, "cell is fractional"),
    ],
)
def test_what_prevents_a_conversion_is_named(parts, dt, message):
    with pytest.raises(ValueError, match=message):
        chain(blocks.Step(), *parts, blocks.System(MOTOR)).to_system(dt=dt)
