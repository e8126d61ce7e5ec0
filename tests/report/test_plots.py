"""Plots over time: of one run, and of the errors of several designs."""

import io

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import blocks
import obstoolbox as ot
from tests.plants import random_plant

HOSTILE = ["_a$^$", r"<b>&$\x$"]
PLANT = ct.ss([[0, 1], [-2, -1]], [[0], [1]], [[1, 0]], 0, states=HOSTILE)
DESIGNS = dict(
    zip(HOSTILE, [ot.luenberger_observer(PLANT), ot.reduced_observer(PLANT)], strict=True)
)
T = np.linspace(0, 5, 51)


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_truth_estimate_and_error_under_their_own_names():
    run = ot.simulate(DESIGNS[HOSTILE[0]], T, x0=1)
    figure = run.plot()
    figure.savefig(io.BytesIO())  # Matplotlib would fail here on names read as mathematics.
    left, right = figure.axes[2:]
    drawn = [line.get_ydata() for line in (*left.lines, *right.lines)]
    assert_array_equal(drawn, [run.truth[1], run.estimate[1], run.error[1]])
    assert left.get_ylabel() == HOSTILE[1]
    assert run.plot(HOSTILE[1]).axes[0].get_ylabel() == HOSTILE[1]
    with pytest.raises(ValueError, match="not among the 2 signals"):
        run.plot("speed")


def test_of_many_signals_those_with_the_largest_errors_are_drawn():
    run = ot.simulate(ot.kalman_observer(random_plant(0, 12, 1, 4), 1, 1), T, x0=1)
    worst = np.sort(np.argsort(-np.linalg.norm(run.error, axis=1))[:6])
    assert [ax.get_ylabel() for ax in run.plot().axes[::2]] == [f"x[{k}]" for k in worst]


def test_errors_are_overlaid_under_the_same_noise():
    scenario = {"x0": 1, "measurement_noise": 0.1}
    figure = ot.plot_errors(DESIGNS, T, **scenario)
    figure.savefig(io.BytesIO())
    (ax,) = figure.axes
    assert (legend_of(ax), ax.get_yscale()) == (HOSTILE, "log")
    for line, design in zip(ax.lines, DESIGNS.values(), strict=True):
        error = ot.simulate(design, T, **scenario).error
        assert_allclose(line.get_ydata(), np.linalg.norm(error, axis=0))


def test_finished_runs_of_both_kinds_on_given_axes():
    design, ax = DESIGNS[HOSTILE[0]], plt.subplots()[1]
    loop = blocks.closed_loop(PLANT, design, [1, 1], x0=1)
    runs = {"open": ot.simulate(design, T, x0=1), "closed": loop.simulate(T)}
    assert ot.plot_errors(runs, ax=ax, log=False) is ax.figure
    assert_allclose(ax.lines[0].get_ydata(), ax.lines[1].get_ydata(), atol=1e-13)
    with pytest.raises(TypeError, match="take no scenario"):
        ot.plot_errors(runs, x0=1)
    with pytest.raises(TypeError, match="give designs and the times T"):
        ot.plot_errors(DESIGNS)


def test_errors_that_are_all_zero_get_a_linear_axis():
    assert ot.plot_errors(DESIGNS, T).axes[0].get_yscale() == "linear"


def test_a_run_of_a_diagram_has_a_row_for_each_signal():
    run = blocks.closed_loop(PLANT, DESIGNS[HOSTILE[0]], [1, 1], x0=1).simulate(T)
    figure = run.plot()
    figure.savefig(io.BytesIO())
    assert [ax.get_ylabel() for ax in figure.axes] == ["x", "y", "u", "estimate", "error"]
    assert legend_of(figure.axes[0]) == HOSTILE
    assert_array_equal(run.plot("u").axes[0].lines[0].get_ydata(), run["u"][0])


def test_the_error_of_an_unstable_plant_is_drawn_without_the_rounding_of_its_state():
    design = ot.luenberger_observer(([[0, 1], [9, 0]], [[0], [1]], [[1, 0]]), -5)
    figure = ot.simulate(design, 4 * T, x0=1).plot()
    assert abs(figure.axes[1].lines[0].get_ydata()[-1]) < 1e-30


def test_errors_can_be_shown_in_one_functional():
    K, full = np.array([[2, 3]]), DESIGNS[HOSTILE[0]]
    designs = {"full": full, "functional": ot.functional_observer(PLANT, K)}
    lines = ot.plot_errors(designs, T, K=K, x0=1).axes[0].lines
    assert_allclose(lines[0].get_ydata(), np.abs(K @ ot.simulate(full, T, x0=1).error)[0])
    with pytest.raises(ValueError, match="'functional' does not estimate K x"):
        ot.plot_errors(designs, T, K=[[1, 0]])
