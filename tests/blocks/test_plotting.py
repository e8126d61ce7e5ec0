"""What the plot of a run shows."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import blocks
import obstoolbox as ot

T = np.linspace(0, 4, 41)
PLANT = ct.ss([[0, 1], [-1, -1]], [[0], [1]], np.eye(2), 0, outputs=["angle", "speed"])
DESIGN = ot.luenberger_observer(PLANT, [-2, -3])


def legends(figure):
    """The entries of each row's legend, by the row's title."""
    boxes = {ax.get_ylabel(): ax.get_legend() for ax in figure.axes}
    return {k: [text.get_text() for text in box.texts] if box else [] for k, box in boxes.items()}


def watched(*thresholds):
    loop = blocks.closed_loop(PLANT, DESIGN, [1, 1], disturbance=blocks.Step(1, 2))
    for k, threshold in enumerate(thresholds):
        monitor = loop.add(blocks.ResidualMonitor(DESIGN, threshold, start=1), name=f"m{k}")
        loop.connect("y", monitor.y)
        loop.connect("estimate", monitor.estimate)
    return loop


def test_every_monitor_is_shown_with_its_threshold_and_its_alarm():
    run = watched(0.1, [0.1, 0.2], 5, 6, 7).simulate(T)
    figure = run.plot()
    rows = legends(figure)
    assert list(rows) == ["x", "y", "u", "estimate", "error", *(f"m{k}.residual" for k in range(5))]
    assert rows["m0.residual"] == ["angle", "speed", "norm", "threshold 0.1", "alarm"]
    assert rows["m4.residual"] == ["angle", "speed", "norm", "threshold 7"]
    *_, norm, level = figure.axes[5].lines
    assert_allclose(norm.get_ydata(), np.linalg.norm(run["m0.residual"], axis=0))
    assert_array_equal(level.get_xydata(), [[1, 0.1], [4, 0.1]])
    (shade,) = figure.axes[5].collections[0].get_paths()
    assert shade.vertices[:, 0].min() == run.metrics().alarm_time["m0"]
    assert [line.get_ydata()[0] for line in figure.axes[6].lines[2:]] == [0.1, -0.1, 0.2, -0.2]
    assert figure.axes[9].get_ylim()[1] > 7


def test_monitors_within_a_sub_diagram_are_shown_too():
    top = blocks.Diagram()
    top.add(watched(0.1))
    assert "threshold 0.1" in legends(top.simulate(T).plot())["loop/m0.residual"]


@pytest.mark.parametrize(
    ("options", "extra"),
    [({}, []), ({"track": "angle"}, ["r"]), ({"track": "angle", "integral": 1}, ["r"])],
)
def test_a_loop_that_tracks_shows_its_reference(options, extra):
    loop = blocks.closed_loop(PLANT, DESIGN, [1, 1], reference=2, **options)
    rows = legends(loop.simulate(T).plot())
    assert rows["y"] == ["angle", "speed", *extra]
    assert not any("r" in names for title, names in rows.items() if title != "y")


def test_a_loop_wired_by_hand_shows_its_reference():
    d = blocks.Diagram()
    error, plant = d.add(blocks.Sum("+-")), d.add(blocks.Plant(PLANT))
    d.connect(d.add(blocks.Step(2), name="setpoint"), error.u0)
    d.connect(error, pid := d.add(blocks.PID(2, 1)))
    d.connect(pid, plant.u)
    d.connect(plant.y, angle := d.add(blocks.Selector("angle")))
    d.connect(angle, error.u1)
    figure = d.simulate(T).plot()
    assert legends(figure)["plant.y"] == ["angle", "speed", "setpoint"]
    assert_array_equal(figure.axes[0].lines[-1].get_ydata(), 2)


def test_signals_share_a_row_when_asked():
    run = watched().simulate(T)
    assert legends(run.plot("u", "r", overlay=True)) == {"u, r": ["u", "r"]}
    assert list(legends(run.plot(["y", "r"], "u"))) == ["y, r", "u"]
    assert list(legends(run.plot(["y", "r"]))) == ["y", "r"]
    assert legends(run.plot("x", "error", overlay=True))["x, error"][::2] == [
        "x: x[0]",
        "error: x[0]",
    ]
    with pytest.raises(ValueError, match="no signal to draw"):
        run.plot([], "u")
