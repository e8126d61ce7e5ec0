"""Several designs in one loop."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import blocks
import obstoolbox as ot

PLANT = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
K, T = np.array([[6, 5]]), np.linspace(0, 5, 101)
DESIGNS = {
    "full": ot.luenberger_observer(PLANT, [-8, -9]),
    "functional": ot.functional_observer(PLANT, K, -8),
}


def test_each_row_is_that_of_its_own_loop():
    options = {"x0": [1, 0], "measurement_noise": 0.05, "saturation": 4}
    table = blocks.compare_loops(PLANT, DESIGNS, K, T, seed=3, **options)
    for name, design in DESIGNS.items():
        loop = blocks.closed_loop(PLANT, design, K, **options)
        run, row = loop.simulate(T, seed=3), table.loc[name]
        assert (row["order"], row["stable"]) == (design.order, True)
        assert row["decay_rate"] == pytest.approx(2)
        assert row["phase_margin"] == loop.margins()["phase_margin"].item()
        assert row["rms_error"] == run.metrics()["rms_error"].item()
        assert row["peak_output"] == np.abs(run["x"][0]).max()
        assert row["peak_input"] == np.abs(run["u"]).max() <= 4


@pytest.mark.parametrize("seed", [0, None, np.random.default_rng(1)])
def test_every_design_sees_the_same_noise(seed):
    twins = {"a": DESIGNS["full"], "b": DESIGNS["full"]}
    table = blocks.compare_loops(PLANT, twins, K, T, seed=seed, measurement_noise=0.1)
    assert table.loc["a"].equals(table.loc["b"])
    assert table.loc["a", "rms_error"] > 0.01


def test_designs_of_different_periods_see_the_same_noise():
    designs = {dt: ot.luenberger_observer(PLANT.sample(dt)) for dt in (0.01, 0.025)}
    designs[0] = DESIGNS["full"]
    outputs = blocks.compare_loops(PLANT, designs, 0 * K, T, process_noise=1)["rms_output"]
    assert_allclose(outputs, outputs.iloc[0], rtol=1e-9)  # with no feedback, noise is all there is
    assert outputs.iloc[0] > 0.01


def test_a_loop_that_blows_up_is_a_row():
    gains = {"full": -1e5 * K, "functional": None}
    table = blocks.compare_loops(PLANT, DESIGNS, gains, T, x0=1)
    assert list(table["stable"]) == [False, True]
    assert np.isnan(table.loc["full", "gain_margin"])
    assert table.loc["full", "peak_error"] == np.inf


def test_a_nonlinear_loop_has_a_run_and_the_margins_at_rest():
    true = ot.lipschitz_system(PLANT, lambda x, u: 0.1 * np.sin(x), 0.1)
    row = blocks.compare_loops(true, DESIGNS["full"], K, T[:11], x0=1).iloc[0]
    linear = blocks.compare_loops(true.linearize(0, 0), DESIGNS["full"], K).iloc[0]
    assert row["disk_margin"] == pytest.approx(linear["disk_margin"], rel=1e-5)
    assert row["peak_error"] >= 2**0.5


def test_mistakes_name_the_design():
    with pytest.raises(ValueError, match=r"(?s)needs feedback.*'full'"):
        blocks.compare_loops(PLANT, DESIGNS)
    with pytest.raises(ValueError, match="feedback names 'ful'"):
        blocks.compare_loops(PLANT, DESIGNS, {"ful": K})
