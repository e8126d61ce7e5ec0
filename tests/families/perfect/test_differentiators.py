"""The smoothing differentiator."""

import control as ct
import numpy as np

import obstoolbox as ot
from tests.families.perfect.test_design import paper_plant


def test_an_early_transient_of_a_clean_record_is_not_smoothed_away():
    T = np.linspace(0, 5, 501)
    truth = ct.forced_response(paper_plant(), T, np.sin(T), [1, 2, 3])
    estimate = ot.perfect_observer(paper_plant()).estimate(truth.outputs, np.sin(T), T)
    assert np.abs(estimate - truth.states).max() < 1e-3
