import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import obstoolbox as ot

PLANT = ct.ss([[0, 1], [-4, 0]], [[0], [1]], [[1, 0]], 0)


def drawn(figure):
    return [np.sort_complex(line.get_xydata() @ [1, 1j]) for line in figure.axes[0].lines]


def test_it_shows_the_plant_and_each_design_under_its_own_name():
    designs = {
        "_$full$": ot.luenberger_observer(PLANT, [-3 + 1j, -3 - 1j]),
        "static": ot.functional_observer(PLANT, [[1, 0]]),
    }
    figure = ot.plot_poles(designs)
    figure.canvas.draw()
    plant, full, static = drawn(figure)[:3]
    assert_allclose(plant, [-2j, 2j], atol=1e-12)
    assert_allclose(full, [-3 - 1j, -3 + 1j])
    assert not len(static)
    texts = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert texts == ["plant", "_$full$", "static (no poles)"]


def test_discrete_poles_get_the_unit_circle():
    figure, ax = plt.subplots()
    assert ot.plot_poles(ot.luenberger_observer(PLANT.sample(0.1), "deadbeat"), ax=ax) is figure
    assert_allclose(np.abs(drawn(figure)[-1]), 1)


def test_fractional_eigenvalues_get_their_own_boundary():
    plant = ot.fractional_system([[0.1, 1], [0, -0.2]], [0, 1], [1, 0], alpha=0.5)
    eigenvalues, _, curve = drawn(ot.plot_poles(ot.fractional_observer(plant)))
    assert_allclose(eigenvalues, [-0.2, 0.1])
    assert curve.real.min() == pytest.approx(-(2**0.5), rel=1e-3)


def test_poles_decades_apart_get_logarithmic_axes():
    assert ot.plot_poles(ot.luenberger_observer(PLANT, [-1, -1e4])).axes[0].get_xscale() == "symlog"
    assert ot.plot_poles(ot.luenberger_observer(PLANT, -5)).axes[0].get_xscale() == "linear"


def test_two_time_domains_do_not_share_a_plot():
    with pytest.raises(ValueError, match="continuous and discrete"):
        ot.plot_poles([ot.luenberger_observer(plant) for plant in (PLANT, PLANT.sample(0.1))])


def test_poles_that_crowd_around_one_are_shown_from_close_up():
    left, right = ot.plot_poles(ot.luenberger_observer(PLANT.sample(1e-3), 0.99)).axes[0].get_xlim()
    assert 0.98 < left < 0.99 < 1 < right < 1.02
