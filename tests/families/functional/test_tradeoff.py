"""The table and plot of order against noise gain and sensitivity."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import obstoolbox as ot
from tests import plants
from tests.checks import assert_observes
from tests.families.functional.plants import FERNANDO_2, random_functional

K = random_functional(0, 1, 6)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("free", [False, True])
def test_every_order_has_a_row_and_the_noise_gain_does_not_rise(dt, free):
    plant = plants.random_plant(0, 6, 2, 2, dt)
    tradeoff = ot.functional_tradeoff(plant, K, None if free else dt - np.linspace(0.5, 1.4, 4))
    assert list(tradeoff.table.index) == [2, 3, 4]
    assert np.all(np.diff(tradeoff.table["noise_gain" if dt else "peak_noise_gain"]) < 1e-9)
    for order, row in tradeoff.to_pandas().iterrows():
        observer = tradeoff[order]
        assert_observes(observer, plant, K)
        of_model = ct.ss(observer.A, observer.transform, observer.C, 0, dt)
        assert_allclose(row["sensitivity"], ct.linfnorm(of_model)[0], rtol=1e-5)
        assert_allclose(row["peak_noise_gain"], ct.linfnorm(ct.ss(observer)[:, :2])[0], rtol=1e-5)


def test_chosen_orders_the_plot_and_the_text():
    tradeoff = ot.functional_tradeoff(plants.random_plant(0, 6, 2, 2), K, -1, orders=[4, 2])
    noise, sensitivity = tradeoff.plot().axes
    assert_allclose(noise.lines[0].get_xydata(), tradeoff.table["peak_noise_gain"].reset_index())
    assert_allclose(sensitivity.lines[0].get_ydata(), tradeoff.table["sensitivity"])
    figure, axes = plt.subplots(2)
    assert tradeoff.plot(axes) is figure
    assert "sensitivity" in repr(tradeoff)
    assert "<table" in tradeoff._repr_html_()
    with pytest.raises(KeyError, match=r"there are \[2, 4\]"):
        tradeoff[3]
    with pytest.raises(ValueError, match="pair of axes"):
        tradeoff.plot(axes[0])


def test_a_static_functional_and_an_undetectable_plant():
    plant = plants.random_plant(0, 4, 1, 2)
    static = ot.functional_tradeoff(plant, plant.C[:1])
    assert list(static.designs) == [0, 1, 2]
    assert static.table["sensitivity"][0] == 0
    assert list(ot.functional_tradeoff(*FERNANDO_2).designs) == [1, 2]


@pytest.mark.parametrize("orders", [[], 3, [-1], [9]])
def test_bad_orders_are_named(orders):
    with pytest.raises(ValueError, match="order"):
        ot.functional_tradeoff(plants.random_plant(0, 6, 2, 2), K, orders=orders)
