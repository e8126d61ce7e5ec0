"""The parameters of a block, worded for its picture."""

from typing import Any

import numpy as np

from blocks.library.limits import LARGEST

#: Of more channels than this, a picture gives only the range.
_MOST_CHANNELS = 3


def number(value: Any) -> str:
    """A parameter to four digits: one number if all channels agree, and otherwise a list."""
    values = np.ravel(value).astype(float)
    separator = ", "
    if len(values) > _MOST_CHANNELS:
        values, separator = np.array([values.min(), values.max()]), " \N{HORIZONTAL ELLIPSIS} "
    texts = [f"{v:.4g}" if abs(v) < LARGEST else f"{v * np.inf}" for v in values.tolist()]
    text = texts[0] if len(set(texts)) == 1 else f"[{separator.join(texts)}]"
    return text.replace("-", "\N{MINUS SIGN}").replace("inf", "\N{INFINITY}")


def span(lower: Any, upper: Any, word: str = "") -> list[str]:
    """The line that gives two limits after a word, or none if neither limits anything."""
    has_lower, has_upper = np.any(lower > -LARGEST), np.any(upper < LARGEST)
    if not has_lower:
        text = f"\N{LESS-THAN OR EQUAL TO} {number(upper)}"
    elif not has_upper:
        text = f"\N{GREATER-THAN OR EQUAL TO} {number(lower)}"
    elif np.all(lower == -upper):
        text = f"\N{PLUS-MINUS SIGN}{number(upper)}"
    else:
        text = f"{number(lower)} to {number(upper)}"
    return [f"{word} {text}".strip()] if has_lower or has_upper else []


def nonzero(**parameters: Any) -> list[str]:
    """A line for each parameter that is not 0."""
    return [f"{name} = {number(value)}" for name, value in parameters.items() if np.any(value)]
