"""The report, read back by an HTML parser."""

from collections import Counter
from html.parser import HTMLParser

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import blocks
import obstoolbox as ot

A, B, C = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]]
PLANT, K, T = ct.ss(A, B, C, 0), [[6, 5]], np.linspace(0, 5, 101)
DESIGNS = {"full": ot.luenberger_observer(PLANT, [-8, -9]), "low": ot.reduced_observer(PLANT, -8)}


class Page(HTMLParser):
    """The text of each element by its tag, the rows of the tables, and all attributes."""

    def __init__(self, path):
        super().__init__()
        self.texts, self.rows, self.attributes, self.tags = {}, [], [], Counter()
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        self.attributes += attributes
        if tag != "wbr":
            self.current = self.texts.setdefault(tag, [])
            self.current.append("")
        if tag == "tr":
            self.rows.append([])

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self.rows[-1].append(self.current[-1])
        self.current = [""]

    def handle_data(self, data):
        getattr(self, "current", [""])[-1] += data


def test_one_call_writes_every_section_and_refers_to_nothing_outside(tmp_path):
    page = Page(blocks.html_report(DESIGNS, tmp_path / "new" / "report.html", T, x0=1))
    assert page.texts["h2"] == ["Observability", "Comparison", "Plots", "Certificates", "Diagram"]
    assert ["dimension", "2 of 2"] in page.rows
    for name, row in ot.compare(DESIGNS, T, x0=1).iterrows():
        figures = [f"{value:.4g}" for value in row.iloc[1:]]
        assert [name, row["method"], *figures] in page.rows
        for check in DESIGNS[name].certificate.checks:
            cells = [check.name, f"{check.value:.4g}", f"{check.limit:.4g}", "yes", check.meaning]
            assert cells in page.rows
    assert page.tags["svg"] == 3
    assert not {"script", "link", "img", "iframe"} & set(page.tags)
    links = {value for key, value in page.attributes if key.endswith(("href", "src"))}
    assert links <= {f"#{value}" for key, value in page.attributes if key == "id"}
    assert not plt.get_fignums()


def test_names_stay_text_everywhere(tmp_path):
    name = r"_<i>&amp;$\a_$"
    plant = ct.ss(A, B, C, 0, states=[name, "v"], inputs=f"{name}u", outputs=f"{name}y")
    design = ot.luenberger_observer(plant)
    loop = blocks.closed_loop(plant, design, K, x0=1)
    loop.add(blocks.Step(name=name))
    frame = pd.DataFrame({name: [name]}, index=pd.Index([name], name=name))
    options = {"diagram": {name: loop}, "tables": {name: frame}, "title": name, "x0": 1}
    page = Page(blocks.html_report({name: design}, tmp_path / "r.html", T, **options))
    assert "i" not in page.tags
    assert all(name in page.texts[tag] for tag in ("title", "h1", "h2", "h3", "a", "th", "td"))
    assert page.texts["text"].count(name) >= 4  # poles, errors, the block and the run's legend
    assert page.rows.count([name, name]) == 2


def test_a_closed_loop_brings_its_poles_margins_and_run(tmp_path):
    loop = blocks.closed_loop(PLANT, DESIGNS["full"], K, x0=1)
    page = Page(blocks.html_report(DESIGNS["full"], str(tmp_path / "r.html"), T, diagram=loop))
    assert page.texts["h3"][-3:] == ["Poles", "Margins at the plant input", "Run"]
    assert ["observer", "-9", "-9", "9", "9", "1"] in page.rows
    assert f"{loop.margins()['phase_margin'].item():.4g}" in page.texts["td"]


def test_designs_for_plants_of_every_kind_share_a_page(tmp_path):
    nonlinear = ot.lipschitz_system(PLANT, lambda x, u: 0.1 * np.sin(x), 0.1)
    designs = [
        ot.lipschitz_observer(nonlinear),
        ot.perfect_observer(ot.dss(A, B, C, 0, np.eye(2))),
        ot.fractional_observer(ot.fractional_system([[-0.5]], [[1]], [[1]], alpha=0.5)),
        ot.unknown_input_observer(ct.ss(0.5, [[1, 1]], 1, [[0, 0]], dt=True), [0]),
    ]
    loop = blocks.closed_loop(nonlinear, designs[0], K)
    page = Page(blocks.html_report(designs, tmp_path / "r.html"))
    assert sum(row[0] == "detectable" for row in page.rows) == 4
    assert page.tags["svg"] == 8
    page = Page(blocks.html_report(designs[0], tmp_path / "r.html", diagram=loop))
    assert f"{loop.margins()['phase_margin'].item():.4g}" in page.texts["td"]


def test_a_long_noisy_run_makes_no_large_page(tmp_path):
    time = np.linspace(0, 100, 50_001)
    path = blocks.html_report(DESIGNS["full"], tmp_path / "r.html", time, measurement_noise=1)
    assert path.stat().st_size < 400_000
    images = [value for key, value in Page(path).attributes if key == "xlink:href"]
    assert all(value.startswith(("#", "data:image/png")) for value in images)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"designs": PLANT}, "must be an observer design"),
        ({"path": 3}, "path must"),
        ({"diagram": PLANT}, "diagram must be a Diagram"),
        ({"tables": {"a": [1]}}, r"tables\['a'\] must"),
        ({"tables": pd.DataFrame()}, "tables must map"),
        ({"x0": 1}, "give T"),
    ],
)
def test_a_mistake_leaves_the_old_file(tmp_path, changes, message):
    (path := tmp_path / "r.html").write_text("old")
    with pytest.raises(TypeError, match=message):
        blocks.html_report(**{"designs": DESIGNS, "path": path, **changes})
    assert path.read_text() == "old"
