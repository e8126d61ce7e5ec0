"""Run a page of the manual, and compare or rewrite what it shows of the run.

``python -m tests.manual [PAGE ...]`` rewrites the outputs and pictures of those pages, or of all.
"""

import contextlib
import io
import os
import re
import runpy
import sys
import tempfile
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))

PICTURE = re.compile(r"!\[[^\]]*\]\(([^)]+)\)")
BLOCK = re.compile(
    r"^```python\n(?P<code>.*?)^```$"
    r"(?:\s*^```text\n(?P<output>.*?)^```$)?"
    rf"(?P<pictures>(?:\s*{PICTURE.pattern})*)",
    re.DOTALL | re.MULTILINE,
)
NUMBER = re.compile(r"([-+]?\d+\.?\d*(?:e[-+]?\d+)?)")

ROUNDING = Decimal("1e-9")  # a smaller number is a residual, whose digits depend on the machine
SIX_DIGITS = Decimal("1e-6")  # so do the later digits of a number that is printed in full
LAST_DIGIT = Decimal("0.05")  # a last digit worth more than this share, as an order's, must match


@dataclass
class Result:
    """What one Python block of a page printed and drew."""

    block: re.Match
    line: int
    printed: str
    figures: list

    @property
    def is_stale(self):
        shown = self.block["output"]
        return shown is not None and not agree(shown, self.printed)


def agree(shown, printed):
    """Whether two outputs are the same, but for white space and rounding."""
    first, second = NUMBER.split(shown), NUMBER.split(printed)
    words = [["".join(part.split()) for part in parts[::2]] for parts in (first, second)]
    return words[0] == words[1] and all(map(_close, first[1::2], second[1::2]))


def _close(first, second):
    a, b = Decimal(first), Decimal(second)
    size = max(abs(a), abs(b))
    digit = Decimal(10) ** min(a.as_tuple().exponent, b.as_tuple().exponent)
    allowed = max(min(digit, LAST_DIGIT * size), SIX_DIGITS * size)
    return size < ROUNDING or abs(a - b) <= allowed


def run_page(page):
    """Run the page's blocks in order, in the current folder, and yield the result of each."""
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        line = text.count("\n", 0, block.start("code"))
        code = compile("\n" * line + block["code"], page, "exec")  # a traceback names the line
        # pandas fits its tables to the terminal.
        with (
            mock.patch.dict(os.environ, COLUMNS="120"),
            contextlib.redirect_stdout(io.StringIO()) as printed,
        ):
            exec(code, namespace)
        yield Result(block, line, printed.getvalue(), [*map(plt.figure, plt.get_fignums())])
        plt.close("all")


def example_that_saves(picture):
    return next((s for s in EXAMPLES if picture.name in s.read_text("utf-8")), None)


def drawn_pictures(page, result):
    """Pair the pictures right under a block with the last figures that it drew."""
    pictures = [page.parent / link for link in PICTURE.findall(result.block["pictures"])]
    pictures = [picture for picture in pictures if not example_that_saves(picture)]
    return dict(zip(pictures[::-1], result.figures[::-1], strict=False))


def rewrite(page):
    text = page.read_text("utf-8")
    stale = []
    for result in run_page(page):
        if result.is_stale:
            stale.append(result)
        for picture, figure in drawn_pictures(page, result).items():
            with plt.rc_context({"svg.hashsalt": "manual"}):  # the same file every time
                figure.savefig(picture.name, dpi=80, metadata={"Date": None})
            _keep(Path(picture.name), picture)
    for result in reversed(stale):
        start, stop = result.block.span("output")
        lines = [line.rstrip() + "\n" for line in result.printed.rstrip().splitlines()]
        text = text[:start] + "".join(lines) + text[stop:]
        print(f"rewrote the output of {page.name}:{result.line}")
    page.write_text(text, "utf-8")

    for picture in (page.parent / link for link in PICTURE.findall(text)):
        if script := example_that_saves(picture):
            with contextlib.redirect_stdout(io.StringIO()), mock.patch("sys.argv", [str(script)]):
                runpy.run_path(str(script), run_name="__main__")
            plt.close("all")
            _keep(Path("output", picture.name), picture)


def _keep(made, picture):
    """Copy a picture into the manual. A palette makes a PNG a third of the size."""
    picture.parent.mkdir(exist_ok=True)
    if made.suffix == ".png":
        image = Image.open(made).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
        image.save(picture, optimize=True)
    else:
        picture.write_bytes(made.read_bytes())
    print(f"drew {picture.name}")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            rewrite(page)
