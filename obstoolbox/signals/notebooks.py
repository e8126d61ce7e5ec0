"""Figures in Jupyter."""

import functools
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INLINE = ("inline", "module://matplotlib_inline.backend_inline")


def shown_once(part: Any) -> "Figure":
    """The figure that `part` is or belongs to, ready to be returned to a notebook.

    Jupyter shows the value of a cell, and then shows and closes every figure that is still open.
    So a figure closes as soon as it is shown. In any other backend nothing changes.
    """
    import matplotlib.pyplot as plt

    figure = part.figure
    if plt.get_backend() in _INLINE:
        from matplotlib_inline.config import InlineBackend

        if InlineBackend.instance().close_figures:
            # IPython asks whatever it shows for HTML, of which an inline figure has none.
            figure._repr_html_ = functools.partial(plt.close, figure)
    return figure
