import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obstoolbox as ot


@pytest.mark.parametrize("period", [pd.Timedelta(1500, "ns"), np.timedelta64(1500, "ns")])
@pytest.mark.parametrize("discrete", [False, True])
def test_a_period_keeps_its_nanoseconds(period, discrete):
    plant, y = ct.ss(-1e4, 1, 1, 0), np.ones(50)
    observer = ot.luenberger_observer(plant.sample(1.5e-6) if discrete else plant)
    assert_allclose(observer.estimate(y, 0, period), observer.estimate(y, 0, 1.5e-6))
