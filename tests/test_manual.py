"""Every example, and every Python block of the README and the manual, runs as printed."""

import io
import re
import runpy
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# tests/test_papers.py runs the others.
SCRIPTS = sorted(p for p in (ROOT / "examples").glob("*.py") if not p.match("paper_*"))


def name(path):
    return path.name


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        padding = "\n" * text.count("\n", 0, block.start(1))  # so that a traceback names the line
        exec(compile(padding + block[1], page, "exec"), namespace)


@pytest.mark.parametrize("script", SCRIPTS, ids=name)
def test_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


def test_the_table_in_the_readme_is_that_of_the_demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = runpy.run_path(str(ROOT / "examples" / "demo.py"))["table"]
    printed = re.search(r"```text\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1]
    # The functional observer comes from a search, whose end depends a little on rounding.
    assert_frame_equal(
        pd.read_csv(io.StringIO(printed), sep=r"\s+"),
        table,
        rtol=0.1,
        check_dtype=False,
        check_names=False,
    )
