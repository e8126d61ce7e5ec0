"""Which failures the retry policy passes over, and which it reports."""

import control as ct
import numpy as np
import pytest

from obstoolbox.design.poles import PoleCountError, PoleRequest
from obstoolbox.design.problem import standard_problem
from obstoolbox.design.retries import attempts
from obstoolbox.errors import AccuracyError, NoObserverError


def designs(*outcomes):
    """The attempts for free poles, where each build raises or returns the next outcome."""
    left = iter(outcomes)

    def build(request):
        if isinstance(outcome := next(left), Exception):
            raise outcome
        return outcome

    problem = standard_problem(ct.ss(-1, 1, 1, 0))
    return list(attempts(problem, PoleRequest.parse(None, None, 0), build))


@pytest.mark.parametrize("error", [NoObserverError, PoleCountError, np.linalg.LinAlgError])
def test_only_the_request_itself_may_be_refused(error):
    assert designs(AccuracyError(), error(), "third", "fourth") == ["third", "fourth"]
    with pytest.raises(error):
        designs(error(), "second", "third", "fourth")


def test_a_fault_in_a_variant_is_not_taken_for_a_failed_design():
    with pytest.raises(ValueError, match="a fault"):
        designs("first", ValueError("a fault"), "third", "fourth")


def test_the_first_error_is_raised_when_every_variant_fails():
    with pytest.raises(AccuracyError, match="first"):
        designs(AccuracyError("first"), *[NoObserverError("later")] * 3)
