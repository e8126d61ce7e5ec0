"""python-control's functions for linear systems do not drop g."""

import control as ct
import numpy as np
import pytest

import obstoolbox as ot

SMALL = [[-0.5, 0.2], [-0.3, -0.8]], [[0], [1]], [[1, 0]]


def test_functions_that_read_the_matrices_are_refused():
    pytest.importorskip("slycot")
    plant = ot.lipschitz_system(SMALL, lambda x, u: 0.1 * np.sin(x[0]), 0.1, G=[0, 1], H=[1, 0])
    for system in plant, ot.lipschitz_observer(plant):
        for call in (
            lambda s: ct.balred(s, 1),
            lambda s: ct.hinfsyn(s, 1, 1),
            lambda s: ct.h2syn(s, 1, 1),
        ):
            with pytest.raises(TypeError, match="drop the nonlinearity"):
                call(system)
    assert np.allclose(plant.A, SMALL[0])
    assert np.isclose(ct.linearize(plant, [0, 0], 0).A[1, 0], -0.2)
