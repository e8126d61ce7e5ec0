"""What python-control would do if `GuardedLTI` did not look at who asks."""

from types import SimpleNamespace

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import obstoolbox as ot
from obstoolbox.systems import guarded


def lag():
    """``1 / (10 s + 1)``, which without its E would be ``1 / (s + 1)``."""
    return ot.dss(-1, 1, 1, 0, 10)


def blind(monkeypatch):
    """Hide every caller from the guard."""
    frame = SimpleNamespace(f_globals={})
    monkeypatch.setattr(guarded, "sys", SimpleNamespace(_getframe=lambda depth: frame))


def test_without_the_guard_on_a_python_control_would_silently_drop_e(monkeypatch):
    pytest.importorskip("slycot")
    system = lag()
    with pytest.raises(TypeError, match="cannot treat a descriptor system"):
        ct.balred(system, 1)
    blind(monkeypatch)
    assert np.allclose(system.poles(), -0.1)
    assert np.allclose(ct.balred(system, 1).poles(), -1)


def test_without_the_borrowed_class_python_control_would_draw_no_bode_plot(monkeypatch):
    assert ct.bode_plot(lag()).lines.size
    blind(monkeypatch)
    with pytest.raises(AttributeError):
        ct.bode_plot(lag())
    plt.close("all")


def test_an_observer_objects_in_the_words_of_its_system_class():
    fractional = ot.fractional_system(-0.5, 1, 1, alpha=0.5)
    for plant, design in (lag(), ot.perfect_observer), (fractional, ot.fractional_observer):
        with pytest.raises(AttributeError) as of_plant:
            _ = plant.params
        with pytest.raises(AttributeError) as of_observer:
            _ = design(plant).params
        assert str(of_observer.value) == str(of_plant.value)
