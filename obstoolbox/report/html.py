"""The pieces of a page that needs no other file. Every text that they are given is escaped."""

import html
import io
import numbers
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: A longer line is stored as pixels, so that the size of a page does not grow with its runs.
_MOST_POINTS = 3000

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2733; background: #fff;
       max-width: 76em; margin: 2em auto; padding: 0 1.5em; overflow-wrap: anywhere }
h1 { margin-bottom: .2em }
h2 { margin-top: 1.8em; border-bottom: 1px solid #c9d1d9 }
h3 { margin: 1.3em 0 .3em; font-size: 1.05em }
nav a { margin-right: 1.2em; color: #1f5fa8; text-decoration: none; display: inline-block }
p { margin: .5em 0; color: #4a5866 }
figure, .table { margin: .7em 0; overflow-x: auto; break-inside: avoid }
table { border-collapse: collapse; font-size: 13px; overflow-wrap: normal }
th, td { padding: .25em .55em; text-align: left; border-bottom: 1px solid #e3e8ed }
thead th { background: #f1f4f7; vertical-align: bottom }
.number { text-align: right; font-variant-numeric: tabular-nums }
td.number { white-space: nowrap }
"""


def page(title: str, subtitle: str, sections: Sequence[tuple[str, Iterable[str]]]) -> str:
    """A whole document, from the heading and the pieces of each section."""
    names = [html.escape(name) for name, _ in sections]
    links = "".join(f'<a href="#section-{k}">{name}</a>' for k, name in enumerate(names))
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{html.escape(title)}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{html.escape(title)}</h1>{paragraph(subtitle)}<nav>{links}</nav>",
    ]
    for k, (_, pieces) in enumerate(sections):
        lines += [f'<h2 id="section-{k}">{names[k]}</h2>', *pieces]
    return "\n".join([*lines, "</body></html>", ""])


def heading(text: Any) -> str:
    """A heading within a section."""
    return f"<h3>{html.escape(str(text))}</h3>"


def paragraph(text: str) -> str:
    """A paragraph."""
    return f"<p>{html.escape(text)}</p>"


def facts(rows: Iterable[tuple[str, str]]) -> str:
    """A table of names and values."""
    body = "".join(f"<tr>{_cell('th', key)}{_cell('td', value)}</tr>" for key, value in rows)
    return f'<div class="table"><table>{body}</table></div>'


def table(frame: "pd.DataFrame") -> str:
    """A DataFrame, with its numbers to four digits and a dash for what is missing."""
    levels = frame.index.nlevels
    numeric = [dtype.kind in "iufc" for dtype in frame.dtypes]
    head = [_cell("th", "" if name is None else name) for name in frame.index.names]
    head += [_cell("th", *pair) for pair in zip(frame.columns, numeric, strict=True)]
    rows = [
        [_cell("th", key) for key in (keys if levels > 1 else [keys])]
        + [_cell("td", *pair) for pair in zip(values, numeric, strict=True)]
        for keys, *values in frame.itertuples(name=None)
    ]
    # A long heading may break after an underscore.
    top = "".join(head).replace("_", "_<wbr>") if len(head) > 12 else "".join(head)
    body = "\n".join(f"<tr>{''.join(row)}</tr>" for row in rows)
    return f'<div class="table"><table><thead><tr>{top}</tr></thead>\n{body}</table></div>'


def _cell(tag: str, value: Any, numeric: bool = False) -> str:
    attribute = ' class="number"' * numeric
    return f"<{tag}{attribute}>{html.escape(_worded(value))}</{tag}>"


def _worded(value: Any) -> str:
    import pandas as pd

    if isinstance(value, tuple):
        return " ".join(map(_worded, value))
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.isna(value) is True:
        return "\N{EN DASH}"
    if isinstance(value, numbers.Complex) and not isinstance(value, numbers.Integral):
        return f"{value if value.imag else value.real:.4g}"
    return str(value)


def picture(figure: "Figure") -> str:
    """A figure within a page."""
    return f"<figure>{svg(figure)}</figure>"


def svg(figure: "Figure") -> str:
    """A figure as an ``svg`` element that shrinks to fit, and in which the text is still text."""
    import matplotlib

    for ax in figure.axes:
        for line in ax.lines:
            line.set_rasterized(np.size(line.get_xdata()) > _MOST_POINTS)
        for band in ax.collections:
            band.set_rasterized(any(len(path) > _MOST_POINTS for path in band.get_paths()))
    stream = io.StringIO()
    settings: Mapping[Any, Any] = {
        "svg.fonttype": "none",
        "svg.hashsalt": "obstoolbox",  # the same figure gives the same text
        "svg.image_inline": True,
    }
    with matplotlib.rc_context(dict(settings)), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the reader's fonts draw the text
        metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(stream, format="svg", dpi=150, metadata=metadata)
    text = stream.getvalue()
    text = text.replace("<svg ", '<svg role="img" style="max-width:100%;height:auto" ', 1)
    # Every figure gives its groups the same names, and a page holds several.
    return re.sub(r'<g id="[^"]*"', "<g", text[text.index("<svg") :])
