"""Poles and margins of any diagram, against python-control and closed forms."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import lambertw

import blocks
import obstoolbox as ot
from tests.blocks.test_switching import chain, feedback

s = ct.tf("s")


def pendulum(unit=1):
    def swing(t, x, u, params):
        return [x[1] / unit, unit * (u[0] - 4 * np.sin(x[0])) - 0.5 * x[1]]

    return ct.nlsys(swing, lambda t, x, u, params: x[:1], states=2, inputs=1, outputs=1)


def same_margins(table, L):
    gain, phase, _, _, crossover, _ = ct.stability_margins(L)
    row = table.iloc[0]
    assert row["stable"]
    assert_allclose(row[["phase_margin", "crossover"]].astype(float), [phase, crossover], 1e-6)
    assert np.isclose([row["gain_margin"], row["lower_gain_margin"]], gain, 1e-6).any()


def test_every_port_of_a_loop_has_its_margins():
    plant, pid = 1 / (s + 1) ** 3, blocks.PID(2, 0.5, 0.3, filter_time=0.1, limits=1)
    limits = blocks.RateLimiter(1), blocks.Quantiser(0.1), blocks.Saturation(1)
    d = feedback(blocks.Step(), pid, *limits, blocks.System(plant))
    L = (2 + 0.5 / s + 0.3 * s / (0.1 * s + 1)) * plant
    for port in (pid.u, pid, "system.u", "y"):
        same_margins(d.margins(port), L)
    assert_allclose(np.sort(d.poles()["pole"]), np.sort(ct.feedback(L).poles()))
    with pytest.raises(ValueError, match=r"step\.y is on no loop"):
        d.margins("step")


def test_a_loop_within_a_sub_diagram():
    d = blocks.Diagram()
    inner = d.add(feedback(blocks.Input("r"), blocks.System(2 / (s + 1) ** 3)))
    d.connect(d.add(blocks.Step()), inner)
    same_margins(d.margins("diagram/system.u"), 2 / (s + 1) ** 3)


@pytest.mark.parametrize("unit", [1, 1e-8, 1e8])
def test_a_nonlinear_loop_is_linearised_where_it_rests_or_where_stated(unit):
    plant, pid = blocks.System(pendulum(unit)), blocks.PID(8, 6, 2, limits=5)
    d = feedback(blocks.Step(), pid, plant)
    for angle, at in [(1, None), (2, {plant: [2, 0], "step": 2}), (3, {"step": 3})]:
        L = (8 + 6 / s + 2 * s / (0.025 * s + 1)) / (s**2 + 0.5 * s + 4 * np.cos(angle))
        same_margins(d.margins(plant.u, at=at), L)
        assert_allclose(np.sort(d.poles(at=at)["pole"]), np.sort(ct.feedback(L).poles()))


def test_a_doubtful_point_is_not_passed_over():
    plant = blocks.System(pendulum())
    d = feedback(blocks.Step(), blocks.PID(8, 6, 2, limits=1), plant)
    with pytest.warns(UserWarning, match="pid is past its limit") as caught:
        d.poles()
    with pytest.warns(UserWarning, match="not at rest") as more:
        d.margins("pid", at={plant: [0.1, 1]})
    assert caught[0].filename == more[0].filename == __file__
    with pytest.warns(UserWarning, match="saturation is past its limit"):
        feedback(blocks.Step(), blocks.Saturation(1), blocks.Integrator()).poles(
            at={"integrator": 5}
        )
    with pytest.raises(ValueError, match="no point of rest"):
        chain(blocks.Step(5), plant).poles()
    with pytest.raises(ValueError, match="relay is about to switch"):
        feedback(blocks.Step(0), blocks.Relay(0.1), plant).margins("relay")


def test_a_continuous_delay():
    d = feedback(blocks.Step(), blocks.Gain(2), blocks.Delay(0.3), blocks.Integrator())
    row = d.margins("integrator.u").iloc[0]
    expected = [np.pi / 2 / 0.6, 90 - np.degrees(0.6), np.pi / 4 - 0.3]
    assert_allclose(row[["gain_margin", "phase_margin", "delay_margin"]].astype(float), expected)
    assert_allclose(d.poles()["pole"][0], lambertw(-0.6) / 0.3)


@pytest.mark.parametrize(("samples", "late"), [(0, 0), (2, 0), (0, 0.3), (1, 0.6)])
def test_a_sampled_loop_with_any_delay_is_exact(samples, late):
    h, z = 0.1, ct.tf([1, 0], 1, 0.1)
    delay = blocks.Delay((samples + late) * h)
    d = feedback(blocks.Step(), blocks.PID(2, dt=h), delay, blocks.Integrator())
    L = 2 * h * (1 - late + late / z) / (z - 1) / z**samples
    poles = ct.feedback(ct.minreal(L, verbose=False)).poles()
    assert_allclose(np.sort(d.poles()["pole"]), np.sort(poles), atol=1e-12)
    for port in ("pid.u", "pid", "integrator.u"):
        row = d.margins(port).iloc[0]
        assert L(np.exp(1j * h * row["crossover"])) == pytest.approx(
            -np.exp(1j * np.radians(row["phase_margin"]))
        )


def test_a_continuous_signal_of_a_sampled_loop_has_no_margins():
    d = feedback(
        blocks.Step(), blocks.PID(1, dt=0.1), blocks.Integrator(), blocks.System(1 / (s + 2))
    )
    with pytest.raises(ValueError, match="neither held nor only read"):
        d.margins("integrator")


@pytest.mark.parametrize("unit", [1, 1e-5, 1e4])
def test_the_point_of_rest_is_found_beyond_flat_pieces(unit):
    plant = 1 / (unit * s + 1) ** 3
    table = blocks.Lookup([0, 4, 9], [0, 0, 2.5])
    parts = blocks.PID(2, 0.5 / unit), blocks.DeadZone(30), table, blocks.System(plant)
    row = feedback(blocks.Step(), *parts).margins("pid").iloc[0]
    gain, phase, _, crossover = ct.margin(0.5 * (2 + 0.5 / s) / (s + 1) ** 3)
    found = row["gain_margin"], row["phase_margin"], row["crossover"] * unit
    assert_allclose(found, [gain, phase, crossover], 1e-6)


@pytest.mark.parametrize("P0", [None, 1])
def test_a_kalman_filter_counts_as_its_steady_filter(P0):
    model = ot.linearize(pendulum(), [1, 0], [4 * np.sin(1)]).sample(0.02)
    gain, _, separate = ct.dlqr(model, np.diag([10, 1, 0.05]), 1, integral_action=model.C)
    varying = ot.kalman_filter(model, 1e-3, 1e-4, P0=P0)
    steady = ot.kalman_observer(model, 1e-3, 1e-4, form="current")
    found, wanted = (
        blocks.closed_loop(pendulum(), design, gain[:, :2], integral=gain[:, 2:])
        for design in (varying, steady)
    )
    assert_allclose(np.sort(found.poles()["pole"]), np.sort(np.r_[separate, steady.error_poles]))
    assert_allclose(found.margins().astype(float), wanted.margins().astype(float))
    alone = chain(blocks.Step(), blocks.System(varying))
    assert_allclose(np.sort(alone.poles()["pole"]), np.sort(steady.error_poles))
