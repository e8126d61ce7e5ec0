"""Pictures of diagrams are checked by their geometry, as a reader would trace them."""

import itertools
import math
import xml.etree.ElementTree as ET

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import blocks
import obstoolbox as ot
from blocks.drawing.columns import Pin
from blocks.drawing.folding import fold
from blocks.drawing.layout import lay_out, position
from blocks.drawing.shapes import ROW

PLANT = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
OBSERVER = ot.luenberger_observer(PLANT, [-8, -9])


def full_loop(**hardware):
    design = ot.luenberger_observer(PLANT.sample(0.01), [0.8, 0.9])
    extras = {"saturation": 3, "disturbance": 1, "measurement_noise": 0.1, "process_noise": 0.1}
    return blocks.closed_loop(PLANT, design, [[6, 5]], integral=2, **extras, **hardware)


def random_diagram(seed, size):
    rng, diagram = np.random.default_rng(seed), blocks.Diagram()
    kinds = [
        blocks.Step,
        lambda: blocks.Gain(2),
        lambda: blocks.Sum("+-"),
        lambda: blocks.Sum("+-+"),
        lambda: blocks.Mux(3),
        lambda: blocks.Plant(ct.tf(1, [1, 1])),
        lambda: blocks.ErrorMonitor([[1]]),
    ]
    added = [diagram.add(kinds[k]()) for k in rng.integers(len(kinds), size=size)]
    outputs = [port for block in added for port in block.outputs]
    for port in (port for block in added for port in block.inputs):
        if rng.random() < 0.9:
            diagram.connect(outputs[rng.integers(len(outputs))], port)
    return diagram


def box(segment):
    (x0, y0), (x1, y1) = segment
    return min(x0, x1), min(y0, y1), max(x0, x1), max(y0, y1)


def outline(shape):
    across, down = shape.width / 2, ROW * shape.half
    return shape.x - across, ROW * shape.row - down, shape.x + across, ROW * shape.row + down


def meet(a, b, slack=0.0):
    return all(max(a[k], b[k]) <= min(a[k + 2], b[k + 2]) + slack for k in (0, 1))


def crossings_of_a_sound_layout(diagram, room=np.inf):
    """Check every rule of a legible picture, and count where wires cross."""
    layout = fold(lay_out(diagram, {}), room)
    shapes = {shape.block: shape for shape in layout.shapes}
    for a, b in itertools.combinations(layout.shapes, 2):
        assert not meet(outline(a), outline(b), slack=4)
    for source, segments in layout.segments.items():
        boxes = [box(segment) for segment in segments]
        assert all(
            meet(box([end, end]), (0, 0, layout.width, layout.height), 1e-5)
            for one in segments
            for end in one
        )
        assert all(x0 == x1 or y0 == y1 for x0, y0, x1, y1 in boxes)
        assert not any(
            meet(one, np.add(outline(s), [3, 0, -3, 0])) for one in boxes for s in layout.shapes
        )
        assert connected_components(np.array([[meet(a, b) for a in boxes] for b in boxes]))[0] == 1
        ends = {end for segment in segments for end in segment}
        reached = {
            shape.block[port]
            for shape in layout.shapes
            for is_input, ports in ((True, shape.inputs), (False, shape.outputs))
            for port in ports
            if any(math.dist(position(Pin(shape, port, is_input)), end) < 1e-5 for end in ends)
        }
        assert reached == {source, *(end for start, end in diagram.wires if start is source)}
    assert set(layout.segments) == {source for source, _ in diagram.wires}
    count = 0
    for first, second in itertools.combinations(layout.segments.values(), 2):
        for a, b in itertools.product(first, second):
            if meet(box(a), box(b), slack=2):  # only ever at right angles, clear of both ends
                assert (a[0][0] == a[1][0]) != (b[0][0] == b[1][0])
                assert not any(meet(box([end, end]), box(b), 2) for end in a)
                assert not any(meet(box([end, end]), box(a), 2) for end in b)
                count += 1
    return count, {name: shapes[block] for name, block in diagram.blocks.items()}


def texts(figure):
    return [text.get_text() for ax in figure.axes for text in ax.texts]


@settings(max_examples=60)
@example(28, 15)  # a wire steps aside in the middle of its own riser
@given(st.integers(0, 10**6), st.integers(1, 18))
def test_wires_are_orthogonal_join_their_ports_and_touch_nothing_else(seed, size):
    crossings_of_a_sound_layout(random_diagram(seed, size))


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(3, 12), st.integers(100, 500))
def test_a_folded_diagram_is_as_sound_and_has_no_more_crossings(seed, size, room):
    diagram = random_diagram(seed, size)
    assert crossings_of_a_sound_layout(diagram, room)[0] <= crossings_of_a_sound_layout(diagram)[0]


def test_a_loop_with_all_its_hardware_fits_a_page_and_states_it():
    loop = full_loop(anti_windup=True, delay=0.025, quantisation={"y": 0.01, "u": 0.5})
    crossings, shapes = crossings_of_a_sound_layout(loop, 800)
    assert crossings <= 3
    assert shapes["tracking"].x < shapes["integral"].x < shapes["sum"].x
    figure = loop.draw()
    assert figure.get_figwidth() <= 11.5 < loop.draw(width=None).get_figwidth()
    assert {"±3", "2 samples", "time = 0.005", "step 0.01", "step 0.5"} <= set(texts(figure))
    with pytest.raises(ValueError, match="width"):
        loop.draw(width=0)


@pytest.mark.parametrize(
    ("block", "lines"),
    [
        (blocks.PID(2, 0.5, limits=(0, 9)), ["kp = 2", "ki = 0.5", "limits 0 to 9", "anti-windup"]),
        (blocks.PID([1, 2], kd=1, filter_time=0.1), ["kp = [1, 2]", "kd = 1", "filter = 0.1"]),
        (blocks.Integrator(1, limits=(0, None)), ["1 / s", "limits ≥ 0", "x0 = 1"]),
        (blocks.RateLimiter(4), ["rate ±4"]),
        (blocks.DeadZone(0.25, name="play"), ["DeadZone", "±0.25"]),
        (blocks.Lookup([0, 1, 5], [2, 7, 3]), ["3 points", "u: 0 to 5", "y: 2 to 7"]),
        (blocks.Relay(21, 19, high=5, low=0), ["5 above 21", "0 below 19"]),
        (blocks.Switch(3), ["u0 if > 3"]),
        (blocks.Saturation([1, 2, 3, 4]), ["±[1 … 4]"]),
        (blocks.Saturation(None, 1500), ["≤ 1500"]),
        (blocks.Constant(9.81), ["9.81"]),
        (blocks.Input("r", default=blocks.Step(2, 1)), ["Input", "0 to 2", "at 1"]),
        (blocks.BiasFault(2, 4, stop=6), ["BiasFault", "size = 2", "from 4 to 6"]),
    ],
)
def test_a_block_shows_its_parameters(block, lines):
    diagram = blocks.Diagram()
    diagram.add(block)
    assert lay_out(diagram, {}).shapes[0].detail.splitlines() == lines


def test_wires_that_swap_rows_stay_apart():
    diagram = blocks.Diagram()
    first, second = diagram.add(blocks.Step()), diagram.add(blocks.Step())
    for order in ((first, second), (second, first)):
        mux = diagram.add(blocks.Mux())
        for source, port in zip(order, mux.inputs, strict=True):
            diagram.connect(source, port)
    assert crossings_of_a_sound_layout(diagram)[0] >= 1


def test_the_usual_loop_reads_left_to_right_with_no_crossing():
    crossings, shapes = crossings_of_a_sound_layout(blocks.closed_loop(PLANT, OBSERVER, [[6, 5]]))
    assert crossings == 0
    assert np.all(np.diff([shapes[k].x for k in ("r", "sum", "plant", "observer", "feedback")]) > 0)


def test_a_sampled_loop_follows_its_signal_and_returns_underneath():
    loop = full_loop()
    crossings, shapes = crossings_of_a_sound_layout(loop)
    assert crossings <= 2
    path = ["r", "tracking", "sum", "hold", "plant", "sampler", "observer", "feedback"]
    assert np.all(np.diff([shapes[name].x for name in path]) > 0)
    back = lay_out(loop, {}).segments[loop.blocks["feedback"].y]
    assert max(y for segment in back for _, y in segment) > max(
        outline(shape)[3] for shape in shapes.values()
    )


def test_no_two_texts_overlap_and_all_are_inside_the_figure():
    figure = full_loop(anti_windup=True, delay=0.025, quantisation=0.01).draw()
    figure.canvas.draw()
    extents = [text.get_window_extent().padded(-1) for text in figure.axes[0].texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(extents, 2))
    assert all(figure.bbox.contains(*corner) for one in extents for corner in one.corners())
    assert {"plant", "observer", "x (2)", "estimate", "w", "dt = 0.01"} <= set(texts(figure))


def test_sub_diagrams_are_drawn_once_each_down_to_the_depth_asked():
    lag = blocks.Diagram("lag")
    lag.connect(lag.add(blocks.Input("in")), core := lag.add(blocks.Gain(2), name="core"))
    lag.output("out", core)
    pair = blocks.Diagram("pair")
    pair.connect(pair.add(blocks.Input("in")), first := pair.add(lag))
    pair.connect(first, second := pair.add(lag))
    pair.output("out", second)
    top = blocks.Diagram()
    top.connect(top.add(blocks.Step()), top.add(pair))
    assert [len(top.draw(depth=depth).axes) for depth in (0, 1, None)] == [1, 2, 3]
    assert {"inside pair", "inside pair/lag, pair/lag2", "core"} <= set(texts(top.draw()))
    with pytest.raises(ValueError, match="depth must be at least 0"):
        top.draw(depth=-1)


def test_an_unfinished_diagram_shows_the_inputs_that_lack_a_wire():
    diagram = blocks.Diagram()
    assert diagram.draw().axes
    diagram.add(blocks.Observer(OBSERVER))
    diagram.add(blocks.Plant(PLANT))  # its disturbance is optional
    (rings,) = diagram.draw().axes[0].lines
    assert len(rings.get_xdata()) == 3


@pytest.mark.parametrize("name", ["<b>&amp;", r"$\frac$ and $x_1$", "_hidden", "観測器", "]]><!--"])
def test_the_notebook_view_keeps_names_as_text(name):
    diagram = blocks.Diagram()
    diagram.output(name, diagram.add(blocks.Step(name=name)))
    diagram.add(blocks.Gain(1, name="two\nlines\0"))
    view = diagram._repr_svg_()
    found = [one.text for one in ET.fromstring(view).iter("{http://www.w3.org/2000/svg}text")]
    assert found.count(name) == 2
    assert "two lines " in found
    assert not plt.get_fignums()
    assert view == diagram._repr_svg_()


def test_a_long_chain_is_one_straight_line_and_fits_an_image():
    diagram = blocks.Diagram()
    last = diagram.add(blocks.Step())
    for _ in range(199):
        diagram.connect(last, last := diagram.add(blocks.System(ct.tf(1, [1, 1]))))
    assert len({shape.row for shape in lay_out(diagram, {}).shapes}) == 1
    assert diagram.draw(width=None).bbox.width <= 16_001
