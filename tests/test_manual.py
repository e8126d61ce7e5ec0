"""Every example and every Python block of the manual runs, and prints what the manual shows."""

import runpy

import pytest

from tests import manual

PAGES = [p for p in manual.PAGES if manual.BLOCK.search(p.read_text("utf-8"))]
# tests/test_papers.py runs the others.
SCRIPTS = [p for p in manual.EXAMPLES if not p.match("paper_*")]


def name(path):
    return path.name


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_page(page):
    command = f"python -m tests.manual {page.relative_to(manual.ROOT)}"
    drawn = set()
    for result in manual.run_page(page):
        assert not result.is_stale, (
            f"The block at line {result.line} prints\n{result.printed}\nbut the page shows\n"
            f"{result.block['output']}\nIf the code is right, run: {command}"
        )
        drawn |= set(manual.drawn_pictures(page, result))
    for link in manual.PICTURE.findall(page.read_text("utf-8")):
        picture = page.parent / link
        assert picture in drawn or manual.example_that_saves(picture), f"no code draws {link}"
        assert picture.exists(), f"{link} is missing; run: {command}"


@pytest.mark.parametrize("script", SCRIPTS, ids=name)
def test_example(script, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("gain  [ 1.25 -0.  ]\n", "gain [1.26\n 0.]", True),
        ("residual 2.2e-16", "residual 0", True),
        ("-2.0+0.0j", "-2.0-0.0j", True),
        ("0.3000000000004", "0.2999999999", True),
        ("1.25", "1.27", False),
        ("1.25", "-1.25", False),
        ("0.5", "0.6", False),
        ("order 3", "order 4", False),
        ("error 1e-16", "error 1e-06", False),
        ("stable True", "stable False", False),
        ("1 2", "1 2 3", False),
        ("inf", "nan", False),
    ],
)
def test_only_white_space_and_rounding_may_differ(shown, printed, same):
    assert manual.agree(shown, printed) is same


def test_rewriting_mends_outputs_and_draws_pictures(tmp_path):
    text = (
        "```python\nprint(6 * 7)\n```\n\n```text\n{}```\n\n"
        "```python\nimport matplotlib.pyplot as plt\nplt.plot([0, 1])\n```\n\n"
        "![A line](images/line.png)\n\nAn equation:\n\n```text\nx' = A x\n```\n"
    )
    page = tmp_path / "page.md"
    page.write_text(text.format(""))
    assert [result.is_stale for result in manual.run_page(page)] == [True, False]
    manual.rewrite(page)
    assert page.read_text() == text.format("42\n")
    assert (tmp_path / "images" / "line.png").read_bytes().startswith(b"\x89PNG")
