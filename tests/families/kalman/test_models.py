"""A model that is not the linear one plugs into the same recursion."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import obstoolbox as ot
from obstoolbox.families.kalman.core import compiled
from obstoolbox.families.kalman.model import AffineModel
from obstoolbox.families.kalman.runner import FilterRunner
from tests.families.kalman.reference import LEVEL


def halve(table, t, h, u, mean, root, value, spread):
    """Half the state, with a source of noise of the model's own."""
    value[0], spread[0, 0], spread[0, -1] = mean[0] / 2, root[0, 0] / 2, 3.0


class Halving(AffineModel):
    own_sources = 1, 1

    def functions(self, compile):
        return (compiled.model_function(halve) if compile else halve,) * 2


class HalvingFilter(ot.Filter):
    method = "halving"

    def _model(self, noise):
        return Halving(self.plant, noise)

    def _certify(self, plant):
        return ot.Certificate(())


@pytest.mark.parametrize("compiles", [False, True])
def test_a_model_with_sources_of_its_own_is_smoothed_and_scored(compiles, monkeypatch):
    plant = LEVEL.copy()
    plant.A, plant.C = plant.A / 2, plant.C / 2
    y = np.random.default_rng(0).normal(size=30)
    wanted = ot.kalman_filter(plant, 1 + 9, 2 + 9, N=0.5, P0=4).smooth(y)
    monkeypatch.setattr(FilterRunner, "_compiles", lambda self, count: compiles)
    found = HalvingFilter(plant=LEVEL, Q=1, R=2, N=0.5, P0=4).smooth(y)
    assert_allclose(found.mean, wanted.mean)
    assert_allclose(found.covariance, wanted.covariance)
    assert found.log_likelihood == pytest.approx(wanted.log_likelihood)
