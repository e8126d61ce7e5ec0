"""Linear blocks without memory: gains, sums, and the joining and picking of channels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from blocks.block import Block, Icon
from blocks.parameters import settable
from obstoolbox.toolkit import BlockEquations, as_array, as_count, as_matrix, positions

_MINUS = "\N{MINUS SIGN}"


class Gain(Block, name="gain"):
    """``y = gain @ u``. Ports: ``u`` in, ``y`` out.

    Parameters
    ----------
    gain : array_like
        A matrix; a flat sequence is one row. One number multiplies a signal of any width.
    name : str, optional
        The block's name.

    Attributes
    ----------
    gain : ndarray
        The matrix, or the number.
    """

    @settable
    def __init__(self, gain: Any, *, name: str | None = None) -> None:
        super().__init__(name)
        gain = as_array(gain, "gain")
        self.gain = as_matrix(gain, "gain") if gain.ndim == 1 or gain.ndim > 2 else gain
        rows, columns = self.gain.shape or (None, None)
        self.add_input("u", columns)
        self.add_output("y", rows)
        size = "\N{MULTIPLICATION SIGN}".join(map(str, self.gain.shape))
        text = f"{self.gain.item():.3g}".replace("-", _MINUS) if self.gain.size == 1 else size
        self.drawn_as = Icon(text, form="triangle")

    def infer_labels(self, incoming: Mapping[str, list[str] | None]) -> list[str] | None:
        return None if self.gain.ndim else incoming["u"]

    def write_equations(self, eq: BlockEquations) -> None:
        eq.gain(self.gain, "u", "y")


class Sum(Block, name="sum"):
    """``y = u0 + u1 + ...``, with signs. Ports: ``u0``, ``u1``, ... in, ``y`` out.

    Parameters
    ----------
    signs : str, optional
        A ``+`` or a ``-`` for each input.
    name : str, optional
        The block's name.

    Attributes
    ----------
    signs : str
        The signs.
    """

    @settable
    def __init__(self, signs: str = "++", *, name: str | None = None) -> None:
        super().__init__(name)
        if not isinstance(signs, str) or not signs or set(signs) - set("+-"):
            raise ValueError(
                f"signs must be a + or a - for each input, such as '+-'; got {signs!r}"
            )
        self.signs = signs
        for k in range(len(signs)):
            self.add_input(f"u{k}")
        self.add_output("y")
        marks, start = signs.replace("-", _MINUS), 4 * ("-" in signs)
        self.drawn_as = Icon(form="box" if signs[2:] else "circle", marks=marks, loop_start=start)

    def infer_widths(self, known: Mapping[str, int]) -> dict[str, int]:
        ports = [port.name for port in (*self.inputs, *self.outputs)]
        return dict.fromkeys(ports, next(iter(known.values()))) if known else {}

    def infer_labels(self, incoming: Mapping[str, list[str] | None]) -> list[str] | None:
        return shared_labels(incoming)

    def write_equations(self, eq: BlockEquations) -> None:
        signs = [1 if sign == "+" else -1 for sign in self.signs]
        eq.gain(np.kron(signs, np.eye(len(eq["y"]))), [port.name for port in self.inputs], "y")


class Mux(Block, name="mux"):
    """``y = [u0; u1; ...]``. Ports: ``u0``, ``u1``, ... in, of any widths; ``y`` out.

    Parameters
    ----------
    inputs : int, optional
        The number of input ports.
    name : str, optional
        The block's name.
    """

    drawn_as = Icon(ordered=True)

    @settable
    def __init__(self, inputs: int = 2, *, name: str | None = None) -> None:
        super().__init__(name)
        for k in range(as_count(inputs, "inputs", 1)):
            self.add_input(f"u{k}")
        self.add_output("y")

    def infer_widths(self, known: Mapping[str, int]) -> dict[str, int]:
        missing = [port.name for port in self.inputs if port.name not in known]
        total = sum(known.get(port.name, 0) for port in self.inputs)
        if len(missing) == 1 and "y" in known:
            return {missing[0]: max(known["y"] - total, 1)}
        return {} if missing else {"y": total}

    def infer_labels(self, incoming: Mapping[str, list[str] | None]) -> list[str] | None:
        parts = [incoming[port.name] for port in self.inputs]
        labels = [label for part in parts for label in part or ()]
        return None if None in parts or len(set(labels)) < len(labels) else labels

    def write_equations(self, eq: BlockEquations) -> None:
        eq.gain(1, [port.name for port in self.inputs], "y")


class Selector(Block, name="selector"):
    """``y = u[channels]``. Ports: ``u`` in, ``y`` out.

    Parameters
    ----------
    channels : int, str or sequence of them
        The entries, by position or by label, in the order wanted.
    name : str, optional
        The block's name.
    """

    @settable
    def __init__(self, channels: Any, *, name: str | None = None) -> None:
        super().__init__(name)
        self.channels = as_choices(channels)
        self.add_input("u")
        self.add_output("y", len(self.channels))
        self.drawn_as = Icon(parameters=[f"[{', '.join(map(str, self.channels))}]"])

    def infer_labels(self, incoming: Mapping[str, list[str] | None]) -> list[str] | None:
        labels = incoming["u"]
        if labels is None or len(set(self.channels)) < len(self.channels):
            return None
        return [labels[k] for k in positions(self.channels, labels, self.name)]

    def write_equations(self, eq: BlockEquations) -> None:
        eq.gain(1, eq["u"][positions(self.channels, eq.labels["u"], eq.name)], "y")


def shared_labels(incoming: Mapping[str, list[str] | None]) -> list[str] | None:
    """The labels of a block that combines its inputs entry by entry, if those with any agree."""
    found = {tuple(labels) for labels in incoming.values() if labels}
    return list(found.pop()) if len(found) == 1 else None


def as_choices(channels: Any) -> tuple[Any, ...]:
    """One or several positions or labels, which are looked up once the wires are known."""
    several = np.iterable(channels) and not isinstance(channels, str)
    return tuple(channels) if several else (channels,)
