import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import obstoolbox as ot


def test_the_region_is_drawn_with_the_eigenvalues():
    plant = ot.fractional_system(np.diag([-1.0, 0.3]), None, [1, 1], alpha=0.5)
    (ax,) = plant.plot_stability().axes
    lines = {line.get_label(): line.get_xdata() for line in ax.lines}
    assert ax.get_title() == "Not stable"
    assert (list(lines["decaying"]), list(lines["not decaying"])) == ([-1], [0.3])
    assert min(ax.lines[0].get_xdata()) == pytest.approx(-(2**0.5))


def test_several_orders_have_a_curve_each_and_a_verdict():
    figure, ax = plt.subplots()
    plant = ot.fractional_system(-np.eye(2), None, [1, 1], alpha=[0.5, 1.2])
    assert plant.plot_stability(ax) is figure
    assert len(ax.patches) == 2
    assert ax.get_title().startswith("Stable, by the winding number")


def test_python_control_draws_the_bode_plot():
    plant, omega = ot.fractional_system(-0.4, 1, 1, alpha=0.5), np.geomspace(1e-3, 3, 9)
    z = np.exp(1j * omega)
    drawn = ct.bode_plot(plant, omega).lines[0, 0][0]
    np.testing.assert_allclose(drawn.get_ydata(), 1 / abs(z * (1 - 1 / z) ** 0.5 + 0.4))
    for plot in (ct.bode_plot, ct.singular_values_plot):
        plt.close("all")
        assert plot(ot.fractional_observer(plant)).lines.size
    plt.close("all")
