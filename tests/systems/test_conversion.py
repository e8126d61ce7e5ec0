import control as ct
import numpy as np
import pytest
import scipy.signal
import scipy.sparse

import obstoolbox as ot

A, B, C = [[0, 1], [-2, -3]], [[0], [1]], [[1, 0]]


@pytest.mark.parametrize(
    ("plant", "dt"),
    [
        ((A, B, C), 0),
        ((A, [0, 1], [1, 0], 2), 0),
        ((A, None, C), 0),
        ((scipy.sparse.csr_array(A), np.array(B, np.int8), np.array(C, bool)), 0),
        (ct.ss(A, B, C, 0, None), 0),
        (ct.ss(A, B, C, 0, True), True),
        (ct.tf([1], [1, 3, 2], 0.1), 0.1),
        (scipy.signal.StateSpace(A, B, C, [[0]]), 0),
        (scipy.signal.TransferFunction([1], [1, 3, 2], dt=0.5), 0.5),
        (scipy.signal.ZerosPolesGain([], [-1, -2], 1), 0),
    ],
)
def test_every_form_of_plant(plant, dt):
    poles = [0.2, 0.3] if dt else [-4, -5]
    observer = ot.luenberger_observer(plant, poles)
    assert observer.dt == dt
    assert (observer.dt is True) == (dt is True)
    np.testing.assert_allclose(np.poly(observer.A), np.poly(poles))


@pytest.mark.parametrize(
    ("plant", "error", "words"),
    [
        (([[np.nan, 1], [0, 0]], B, C), ValueError, r"A\[0, 0\] is NaN"),
        ((A, [[0], [np.inf]], C), ValueError, r"B\[1, 0\] is infinite"),
        (ct.ss(A, B, [[np.nan, 0]], 0), ValueError, r"C\[0, 0\] is NaN"),
        (([[1j, 1], [0, 0]], B, C), ValueError, "A must be real"),
        (([[0, 1]], B, C), ValueError, r"A must be square; got shape \(1, 2\)"),
        (([[0, 1], [0]], B, C), ValueError, "A must be a rectangular array"),
        ((A, [[0], [1], [2]], C), ValueError, "B must have 2 rows"),
        ((A, B, [[1, 0, 0]]), ValueError, "C must have 2 columns"),
        ((A, B, C, [[1, 2]]), ValueError, r"D must have shape \(1, 1\)"),
        ((A, B, "C"), TypeError, "C must hold real numbers"),
        ((A, B), ValueError, "got 2 items"),
        (np.eye(2), TypeError, "plant must be"),
        (ct.tf([1, 0, 0], [1, 1]), ValueError, "improper.*dss"),
        (ct.nlsys(lambda t, x, u, p: -x, states=1, inputs=1), TypeError, "lipschitz_system"),
        ((scipy.sparse.eye_array(10**5), None, C), ValueError, "past the limit of 2000"),
        (ct.ss(A, B, C, 0, inputs="a", outputs="a"), ValueError, "both named 'a'"),
    ],
)
def test_a_bad_plant_is_refused_by_name(plant, error, words):
    with pytest.raises(error, match=words):
        ot.luenberger_observer(plant)


def test_a_design_keeps_its_own_copy_of_the_plant():
    plant = ct.ss(A, B, C, 0)
    observer = ot.luenberger_observer(plant)
    np.testing.assert_array_equal(plant.A, A)
    plant.A[1, 0] = 99
    np.testing.assert_array_equal(observer.plant.A, A)


def test_labels():
    named = ct.ss(A, B, C, 0, states=["angle", "rate"], inputs="torque", outputs="encoder")
    observer = ot.reduced_observer(named)
    assert observer.input_labels == ["encoder", "torque"]
    assert observer.output_labels == ["angle_hat", "rate_hat"]
    assert ot.reduced_observer((A, B, C)).output_labels == ["xhat[0]", "xhat[1]"]
