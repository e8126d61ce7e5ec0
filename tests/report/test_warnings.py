"""A warning from deep in a run points at the line that called the tool."""

import control as ct
import numpy as np
import pytest

import blocks
import obstoolbox as ot

T = np.linspace(0, 1, 11)
MODEL = ct.ss(-1, 1, 1, 0, inputs="flow", outputs="level")
RENAMED = ct.ss(-1, 1, 1, 0, inputs="flow", outputs="height")
TOOLS = {
    "simulate": lambda design: ot.simulate(design, T, plant=RENAMED),
    "compare": lambda design: ot.compare([design, design], T, plant=RENAMED),
    "plot_errors": lambda design: ot.plot_errors([design], T, plant=RENAMED, x0=1),
    "compare_loops": lambda design: blocks.compare_loops(RENAMED, [design], [[1]], T=T),
}


@pytest.mark.parametrize("tool", TOOLS)
def test_a_tool_warns_once_at_its_callers_line(tool):
    with pytest.warns(UserWarning, match="matched by position") as caught:
        TOOLS[tool](ot.luenberger_observer(MODEL))
    line = TOOLS[tool].__code__.co_firstlineno
    assert [(one.filename, one.lineno) for one in caught] == [(__file__, line)]


def test_a_tool_that_fails_still_gives_its_warnings():
    with pytest.warns(UserWarning, match="by position"), pytest.raises(ValueError, match="x0"):
        ot.simulate(ot.luenberger_observer(MODEL), T, plant=RENAMED, x0=[1, 2])
