import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obstoolbox import PoleRegion
from obstoolbox.design.regions import as_region

SHAPES = [
    (PoleRegion.half_plane(-1), lambda p: p.real < -1),
    (PoleRegion.disc(2, center=-1), lambda p: abs(p + 1) < 2),
    (PoleRegion.cone(0.6), lambda p: -p.real / abs(p) > 0.6),
    (PoleRegion.cone(0.8, apex=1), lambda p: (1 - p.real) / abs(p - 1) > 0.8),
    (PoleRegion.strip(-2, 0.5), lambda p: -2 < p.real < 0.5),
    (PoleRegion.horizontal_strip(1.5), lambda p: abs(p.imag) < 1.5),
    (PoleRegion.disc(3) & PoleRegion.half_plane(0), lambda p: abs(p) < 3 and p.real < 0),
]


@given(st.integers(0, 9999))
def test_membership_and_the_inequalities_follow_the_definition(seed):
    a, b = 2 * np.random.default_rng(seed).standard_normal(2)
    rotation = np.array([[a, b], [-b, a]])  # normal, so P = I decides
    for region, inside in SHAPES:
        least = min(np.linalg.eigvalsh(M)[0] for M in region._inequalities(np.eye(2), rotation))
        assert region.contains(complex(a, b)) == (least > 0) == inside(complex(a, b))


@pytest.mark.parametrize("region", [region for region, _ in SHAPES])
def test_a_region_prints_as_its_call_and_pickles(region):
    assert eval(repr(region)) == region == pickle.loads(pickle.dumps(region))


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: PoleRegion.disc(0), ValueError, "radius must be positive"),
        (lambda: PoleRegion.disc(1, center=1j), TypeError, "center must be a real"),
        (lambda: PoleRegion.cone(45), ValueError, "ratio under 1"),
        (lambda: PoleRegion.strip(-1, -2), ValueError, "left must be less"),
        (lambda: as_region(-2), TypeError, "must be a PoleRegion"),
        (lambda: as_region([PoleRegion.disc(1), PoleRegion.half_plane(-1)]), ValueError, "empty"),
    ],
)
def test_bad_arguments_are_named(make, error, message):
    with pytest.raises(error, match=message):
        make()
