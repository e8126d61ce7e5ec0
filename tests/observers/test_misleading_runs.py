"""Runs whose numbers would mislead say so, and sound ones beside them stay silent."""

import math

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import blocks
import obstoolbox as ot

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
T = np.arange(61.0)
SPRING = ct.ss([[0, 1], [-2, -0.5]], [[0], [1]], [[1, 0]], 0)


def nonlinear(f, states=1, h=lambda x: x[:1], dt=0):
    sizes = {"states": states, "inputs": 1, "outputs": 1, "dt": dt}
    return ct.nlsys(lambda t, x, u, p: f(x, u[0]), lambda t, x, u, p: h(x), **sizes)


ABSOLUTE = {
    "tank": (nonlinear(lambda x, u: u - np.sqrt(x)), [4], 2),
    "tank in other units": (nonlinear(lambda x, u: 1e-9 * (u - np.sqrt(1e9 * x))), [4e-9], 2),
    "sampled tank": (nonlinear(lambda x, u: x + u - np.sqrt(x), dt=1), [4], 2),
    "drag": (nonlinear(lambda x, u: u - x**2), [2], 4),
    "oven": (nonlinear(lambda x, u: u - (x - 293) / 10), [303], 1),
    "logarithm": (nonlinear(lambda x, u: u - math.log(x[0])), [1], 0),
    "sensor offset": (nonlinear(lambda x, u: u - x, h=lambda x: x + 5), [0], 0),
    "upright": (nonlinear(lambda x, u: [x[1], u - np.sin(x[0]) / 100], 2), [np.pi, 0], 0),
}


@pytest.mark.parametrize(("plant", "x", "u"), ABSOLUTE.values(), ids=list(ABSOLUTE))
def test_a_forgotten_operating_point_warns_in_every_tool(plant, x, u):
    model = plant.linearize(np.array(x, float), u, eps=1e-6 * (x[0] or 1))
    observer = ot.luenberger_observer(model)
    for tool in (
        lambda: ot.simulate(observer, T, u, x0=x, plant=plant),
        lambda: ot.compare([observer], T, U=u, x0=x, plant=plant),
        lambda: blocks.closed_loop(plant, observer, np.zeros((1, len(x))), x0=x),
    ):
        with pytest.warns(UserWarning, match="origin of this linear design.*linearize"):
            tool()


def test_a_tank_that_fills_under_a_sampled_design_warns():
    tank = nonlinear(lambda x, u: u - np.sqrt(np.abs(x)))
    observer = ot.luenberger_observer(tank.linearize(4, 2).sample(1))
    with pytest.warns(UserWarning, match="origin") as caught:
        ot.simulate(observer, T, 2, plant=tank)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "force",
    [
        lambda x: -2 * np.sin(x[0]) - 0.5 * x[1],
        lambda x: -5 * x[0] - 3 * x[0] ** 3 - x[1],
        lambda x: 1e-11 - 2 * x[0] - 0.5 * x[1],
        lambda x: -2 * x[0] - 0.5 * x[1] - x[1] * abs(x[1]),
    ],
)
@pytest.mark.parametrize("x0", [0, [2, 1]])
def test_a_plant_that_merely_differs_from_the_model_is_silent(force, x0):
    plant, observer = (
        nonlinear(lambda x, u: [x[1], u + force(x)], 2),
        ot.luenberger_observer(SPRING),
    )
    assert np.isfinite(ot.simulate(observer, T / 10, 1, x0=x0, plant=plant).error).all()
    blocks.closed_loop(plant, observer, [[1, 1]], x0=x0)


@pytest.mark.parametrize("end", [5, 10])
def test_the_metrics_of_an_unstable_loop_are_rounding(end):
    observer, times = ot.luenberger_observer(SPRING, [-5, -6]), np.linspace(0, end, 51)
    run = blocks.closed_loop(SPRING, observer, [[-30, -2]], x0=[1, 0]).simulate(times)
    with pytest.warns(UserWarning, match="no more than the rounding") as caught:
        run.metrics()
    assert caught[0].filename == __file__
    blocks.closed_loop(SPRING, observer, [[30, 2]], x0=[1, 0]).simulate(times).metrics()


def test_an_error_beside_a_huge_offset_is_solved_for():
    observer = ot.luenberger_observer(ct.ss(0, 1, 1, 0), -1.1)
    run = ot.simulate(observer, T / 3, x0=2.0**40, observer_x0=2.0**40 - 1)
    assert_allclose(run.error[0, :5], np.exp(-1.1 * run.time[:5]), rtol=1e-2)


@pytest.mark.parametrize("outputs", [["h1", "h2", "h3"], None])
def test_another_sensor_warns(outputs):
    names = {"outputs": outputs} if outputs else {}
    plant = ct.ss(-np.diag([1, 2, 3]), np.ones((3, 1)), np.eye(3), 0, **names)
    observer = ot.kalman_observer(plant[[0, 1], :], 1, 0.01)
    with pytest.warns(UserWarning, match="has the outputs .* matched by position"):
        ot.simulate(observer, T, 1, plant=plant[[0, 2], :])
    ot.simulate(observer, T, 1, plant=(plant.A, plant.B, plant.C[:2]))


def test_states_of_which_only_some_match_warn():
    observer = ot.luenberger_observer(ct.ss(SPRING, states=["x", "v"]))
    with pytest.warns(UserWarning, match="'v' has another place"):
        ot.simulate(observer, T, plant=ct.ss(SPRING, states=["v", "a"]))


def test_a_saturation_that_reads_two_ways_warns():
    plant = ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0)

    def limits(given):
        observer = ot.luenberger_observer(plant, -3)
        limit = blocks.closed_loop(plant, observer, np.eye(2), saturation=given).blocks[
            "saturation"
        ]
        return limit.lower.tolist(), limit.upper.tolist()

    with pytest.warns(UserWarning, match=r"read as \(lower, upper\)"):
        assert limits([0, 10]) == (0, 10)
    assert limits((0, 10)) == (0, 10)
    assert limits([-1, 10]) == (-1, 10)
    assert limits([1, 10]) == ([-1, -10], [1, 10])
    assert limits(np.array([0, 10])) == ([0, -10], [0, 10])


def test_times_in_an_index_that_differ_from_the_runs_warn():
    U = pd.DataFrame({"time": 2 * T, "u[0]": T}).set_index("time")
    for table in (U, U["u[0]"], U.assign(run=1).set_index("run", append=True)):
        with pytest.warns(UserWarning, match="index differs"):
            ot.simulate(ot.luenberger_observer(SPRING), T, table)


def test_row_numbers_that_are_taken_as_times_warn():
    table = pd.DataFrame({"u": np.arange(16.0)}).iloc[5:]

    def last(source, times):
        d = blocks.Diagram()
        d.add(source)
        return d.simulate(times)[source][0, -1]

    for source in blocks.Recorded(table), blocks.Input("u", default=table["u"]):
        with pytest.warns(UserWarning, match="row numbers 5 to 15"):
            assert last(source, T[:11] / 10) == 5
    assert last(blocks.Recorded(table.reset_index(drop=True)), T[:11] / 10) == 15
    assert last(blocks.Recorded(table.rename_axis("time")), T[:8]) == 7
    assert last(blocks.Recorded(table), T[5:16]) == 15


def wired_by_hand(observer, between):
    diagram = blocks.Diagram()
    plant = diagram.add(blocks.Plant(ABSOLUTE["tank"][0], x0=4))
    reader, inflow = diagram.add(blocks.Observer(observer)), diagram.add(blocks.Constant(2))
    sensor = diagram.add(blocks.Sum("++"))
    diagram.connect(inflow, plant.u)
    diagram.connect(inflow, reader.u)
    diagram.connect(plant.y, sensor.u0)
    diagram.connect(diagram.add(between), sensor.u1)
    diagram.connect(sensor, reader.y)
    return diagram


def test_a_diagram_wired_by_hand_warns_of_another_origin():
    tank, T = ABSOLUTE["tank"][0], np.arange(4.0)
    in_deviations = ot.luenberger_observer(tank.linearize(4, 2), -0.5)
    with pytest.warns(UserWarning, match="origin of this linear design") as caught:
        wired_by_hand(in_deviations, blocks.Noise(0.01)).simulate(T, seed=0)
    assert [warning.filename for warning in caught] == [__file__]
    wired_by_hand(in_deviations, blocks.Constant(-4)).simulate(T)  # its author minds the point
    placed = ot.luenberger_observer(ot.linearize(tank, 4, 2), -0.5)
    wired_by_hand(placed, blocks.Noise(0.01)).simulate(T, seed=0)


def test_a_loop_that_only_ends_at_the_models_point_warns_once():
    drag = ABSOLUTE["drag"][0]
    observer = ot.luenberger_observer(drag.linearize(2, 4), -5)
    from_rest = blocks.closed_loop(drag, observer, [[0]], reference=4)
    with pytest.warns(UserWarning, match="origin of this linear design"):
        from_rest.simulate(np.arange(6.0))
    with pytest.warns(UserWarning, match="origin of this linear design"):
        from_there = blocks.closed_loop(drag, observer, [[0]], reference=4, x0=2)
    from_there.simulate(np.arange(6.0))


@pytest.mark.parametrize("name", ["design", "feedback"])
def test_what_a_loop_was_built_from_cannot_be_set(name):
    loop = blocks.closed_loop(SPRING, ot.luenberger_observer(SPRING), [[1, 1]])
    with pytest.raises(AttributeError, match="Call closed_loop again"):
        setattr(loop, name, getattr(loop, name))


def test_residuals_and_tables_of_loops_say_when_they_are_rounding():
    observer, T = ot.luenberger_observer(SPRING, [-5, -6]), np.linspace(0, 10, 51)
    with pytest.warns(UserWarning, match="late error is no more than the rounding") as caught:
        blocks.compare_loops(SPRING, [observer], [[-30, -2]], T, x0=[1, 0])
    assert {warning.filename for warning in caught} == {__file__}
    loop = blocks.closed_loop(SPRING, observer, [[-30, -2]], x0=[1, 0])
    monitor = loop.add(blocks.ResidualMonitor(observer, 1))
    loop.connect("plant.y", monitor.y)
    loop.connect("observer.estimate", monitor.estimate)
    with pytest.warns(UserWarning, match="no more than the rounding") as caught:
        loop.simulate(T).metrics()
    assert any("late residual" in str(warning.message) for warning in caught)


def test_an_input_without_effect_may_be_left_out():
    tracker = ct.ss([[1, 0.1], [0, 1]], [[0], [0]], [[1, 0]], 0, 0.1)
    y = 0.1 * np.arange(100)
    for observer in (ot.luenberger_observer(tracker, 0.5), ot.kalman_filter(tracker, 1, 1)):
        stream = observer.stream()
        assert_allclose(observer.estimate(y)[:, -1], [9.9, 1])
        assert_allclose(observer.estimate(pd.DataFrame({"y[0]": y})).iloc[-1], [9.9, 1])
        assert_allclose([stream.step(one) for one in y][-1], [9.9, 1])
