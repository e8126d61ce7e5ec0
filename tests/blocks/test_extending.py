"""Blocks written by the manual's interface alone pass through every tool."""

import pickle
import re
from pathlib import Path

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import blocks
import obstoolbox as ot

T = np.linspace(0, 2, 21)


class Lag(blocks.Channelwise):
    """tau y' = u - y, on any number of channels."""

    time_base = 0

    def __init__(self, tau, *, name=None):
        super().__init__(name)
        self.tau = tau
        self.drawn_as = blocks.Icon(f"tau = {tau:g}", "#123456", curve=[(0, 0), (1, 3), (4, 4)])

    def write_equations(self, eq):
        one = np.eye(len(eq["u"]))
        eq.linear((-one / self.tau, one / self.tau, one, 0 * one), "u", "y")


class Logistic(blocks.Block, name="growth"):
    """x' = rate x (1 - x), where x' is the derivative or the next sample."""

    def __init__(self, x0, dt=0):
        super().__init__()
        self.x0, self.time_base = x0, dt
        self.add_input("rate", 1)
        self.add_output("x", ["share"], plotted=True)
        self.add_output("odds", 1)

    def write_equations(self, eq):
        eq.state(lambda t, x, rate: rate * x * (1 - x), "rate", "x", self.x0)
        eq.function(lambda x: x / (1 - x), "x", "odds")


class Pulse(blocks.Source):
    def write_equations(self, eq):
        eq.steps([0.25, 0.75], [0, 1, 0], "y")


class Final(blocks.Block):
    def __init__(self):
        super().__init__()
        self.add_input("u")

    def write_equations(self, eq):
        pass

    def compute_metrics(self, time, read):
        return {"final": read("u")[0, -1]}


class Written(blocks.Channelwise):
    def __init__(self, write, time_base=None):
        super().__init__()
        self.write_equations, self.time_base = write, time_base


def chain(*members):
    diagram = blocks.Diagram()
    added = [diagram.add(member) for member in members]
    for first, second in zip(added, added[1:], strict=False):  # noqa: RUF007
        diagram.connect(first.outputs[0], second)
    return diagram


def lagged(tau=0.5):
    return chain(blocks.Step(), Lag(tau), Final())


def test_a_linear_block_and_a_source_are_exact_between_the_times():
    y = chain(Pulse(width=2), Lag(0.5)).simulate(T)["lag"]
    rise, fall = (1 - np.exp(-np.maximum(T - start, 0) / 0.5) for start in (0.25, 0.75))
    assert_allclose(y, [rise - fall] * 2, atol=1e-13)


def test_a_continuous_state_follows_its_closed_form():
    run = chain(blocks.Constant(2), Logistic(0.2)).simulate(T)
    assert_allclose(run["growth.odds"][0], 0.25 * np.exp(2 * T), rtol=1e-5)


def test_a_sampled_state_is_held_between_its_ticks():
    x = [0.2]
    for _ in range(4):
        x.append(3 * x[-1] * (1 - x[-1]))
    run = chain(blocks.Constant(3), Logistic(0.2, dt=0.5)).simulate(T)
    assert_allclose(run["growth.x"][0], np.repeat(x, 5)[: len(T)])


def test_a_function_of_time_alone_and_a_whole_system():
    def write(eq):
        eq.system(ct.ss(0, 1, 1, 0), eq.function(np.cos, [], 1, timed=True), "y")

    assert_allclose(
        chain(blocks.Step(), Written(write, 0)).simulate(T)["written"][0], np.sin(T), atol=1e-5
    )


def test_in_a_sub_diagram_and_as_the_value_of_an_input():
    inner = chain(blocks.Input("u"), Lag(0.5))
    inner.output("y", "lag")
    wanted = chain(Pulse(), Lag(0.5)).simulate(T)["lag"]
    assert_allclose(chain(Pulse(), inner).simulate(T)["diagram/lag.y"], wanted)
    assert_allclose(inner.simulate(T, Pulse())["y"], wanted)


def test_conversion_gives_the_narrowest_system():
    linear = chain(Pulse(), Lag(0.5)).to_system()
    assert isinstance(linear, ct.StateSpace)
    assert linear.input_labels == ["pulse"]
    assert_allclose(linear(3j), 1 / (1 + 1.5j))
    nonlinear = chain(blocks.Step(), Logistic(0.2)).to_system()
    assert_allclose(nonlinear.dynamics(0, [0.2], [3]), [0.48])
    assert_allclose(nonlinear.output(0, [0.2], [3]), [0.2, 0.25])


def test_it_is_drawn_as_it_says():
    (ax,) = lagged().draw().axes
    assert "tau = 0.5" in [text.get_text() for text in ax.texts]
    (box,) = [one for one in ax.patches if np.allclose(one.get_fc()[0], 0x12 / 255)]
    (curve,) = [line.get_xydata() for line in ax.lines]
    assert all(box.get_bbox().contains(*point) for point in curve)
    assert_allclose((curve[1] - curve[0]) / (curve[2] - curve[0]), [0.25, 0.75])
    assert curve[2, 1] < curve[0, 1]  # the y axis points down


def test_tables_plots_and_pickles():
    diagram = pickle.loads(pickle.dumps(chain(blocks.Constant(2), Logistic(0.2), Final())))
    run = pickle.loads(pickle.dumps(diagram.simulate(T)))
    assert_allclose(run.metrics().loc["final", "final"], 1 / (1 + 4 * np.exp(-4)), rtol=1e-6)
    assert "growth.x.share" in run.to_pandas()
    assert [ax.get_ylabel() for ax in run.plot().axes] == ["growth.x", "final.u"]


def test_sweeps_and_reports(tmp_path):
    table = blocks.sweep(lagged, T, {"tau": [1, 2]}, progress=False)
    assert_allclose(table["final"], 1 - np.exp([-2, -1]))
    design = ot.luenberger_observer(ct.ss(-1, 1, 1, 0), -3)
    page = blocks.html_report(design, tmp_path / "page.html", T, diagram=lagged()).read_text()
    assert "tau = 0.5" in page
    assert f"{1 - np.exp(-4):.4g}" in page


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda eq: None, "no equation of written drives its output y"),
        (lambda eq: eq.gain(1, "y", "u"), "drives 'u' twice, or has no such output"),
        (lambda eq: [eq.gain(1, "u", "y") for _ in range(2)], "drives 'y' twice"),
        (lambda eq: eq.gain(1, "v", "y"), "written has no port 'v'"),
        (lambda eq: eq.gain([[1, 2]], "u", "y"), r"gain of written must have shape \(1, 1\)"),
        (lambda eq: eq.linear((0, 1, 1, 0), "u", "y"), "needs a time_base"),
    ],
)
def test_a_mistake_in_the_equations_is_named(write, message):
    with pytest.raises(ValueError, match=message):
        chain(blocks.Step(), Written(write)).simulate(T)


def test_the_interface_leaves_every_plain_word_free_for_a_port():
    words = {name for name in dir(blocks.Block()) if "_" not in name}
    assert words == {"name", "inputs", "outputs"}


def test_the_library_writes_its_equations_by_public_methods():
    for path in Path(blocks.__file__).parent.glob("library/*.py"):
        assert not re.search(r"\beq\._", path.read_text("utf-8")), path
