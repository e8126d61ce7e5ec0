"""Linear blocks without memory: gains, sums, and the joining and picking of channels."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from blocks.block import Block, Site
from obstoolbox.signals.labels import positions
from obstoolbox.systems.arguments import as_array, as_count, as_matrix


class Gain(Block):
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

    _default_name = "gain"

    def __init__(self, gain: Any, *, name: str | None = None) -> None:
        super().__init__(name)
        gain = as_array(gain, "gain")
        self.gain = as_matrix(gain, "gain") if gain.ndim == 1 or gain.ndim > 2 else gain
        rows, columns = self.gain.shape or (None, None)
        self._input("u", columns)
        self._output("y", rows)

    def _build(self, site: Site) -> None:
        gain = self.gain if self.gain.ndim else self.gain * np.eye(len(site["u"]))
        site.network.add_gain(site.name, site["u"], site["y"], gain)


class Sum(Block):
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

    _default_name = "sum"

    def __init__(self, signs: str = "++", *, name: str | None = None) -> None:
        super().__init__(name)
        if not isinstance(signs, str) or not signs or set(signs) - set("+-"):
            raise ValueError(
                f"signs must be a + or a - for each input, such as '+-'; got {signs!r}"
            )
        self.signs = signs
        for k in range(len(signs)):
            self._input(f"u{k}", None)
        self._output("y", None)

    def _implied_widths(self, known: Mapping[str, int]) -> dict[str, int]:
        ports = [port.name for port in (*self.inputs, *self.outputs)]
        return dict.fromkeys(ports, next(iter(known.values()))) if known else {}

    def _build(self, site: Site) -> None:
        signs = [1 if sign == "+" else -1 for sign in self.signs]
        inputs = np.concatenate([site[port.name] for port in self.inputs])
        site.network.add_gain(site.name, inputs, site["y"], np.kron(signs, np.eye(len(site["y"]))))


class Mux(Block):
    """``y = [u0; u1; ...]``. Ports: ``u0``, ``u1``, ... in, of any widths; ``y`` out.

    Parameters
    ----------
    inputs : int, optional
        The number of input ports.
    name : str, optional
        The block's name.
    """

    _default_name = "mux"

    def __init__(self, inputs: int = 2, *, name: str | None = None) -> None:
        super().__init__(name)
        for k in range(as_count(inputs, "inputs", 1)):
            self._input(f"u{k}", None)
        self._output("y", None)

    def _implied_widths(self, known: Mapping[str, int]) -> dict[str, int]:
        missing = [port.name for port in self.inputs if port.name not in known]
        total = sum(known.get(port.name, 0) for port in self.inputs)
        if len(missing) == 1 and "y" in known:
            return {missing[0]: max(known["y"] - total, 1)}
        return {} if missing else {"y": total}

    def _passed_labels(self, incoming: Callable[[str], list[str] | None]) -> list[str] | None:
        parts = [incoming(port.name) for port in self.inputs]
        labels = [label for part in parts for label in part or ()]
        return None if None in parts or len(set(labels)) < len(labels) else labels

    def _build(self, site: Site) -> None:
        inputs = np.concatenate([site[port.name] for port in self.inputs])
        site.network.add_gain(site.name, inputs, site["y"], np.eye(len(inputs)))


class Selector(Block):
    """Some entries of a signal. Ports: ``u`` in, ``y`` out.

    Parameters
    ----------
    channels : int, str or sequence of them
        The entries, by position or by label, in the order wanted.
    name : str, optional
        The block's name.
    """

    _default_name = "selector"

    def __init__(self, channels: Any, *, name: str | None = None) -> None:
        super().__init__(name)
        self._channels = as_choices(channels)
        self._input("u", None)
        self._output("y", len(self._channels))

    def _passed_labels(self, incoming: Callable[[str], list[str] | None]) -> list[str] | None:
        labels = incoming("u")
        if labels is None or len(set(self._channels)) < len(self._channels):
            return None
        return [labels[k] for k in positions(self._channels, labels, self.name)]

    def _build(self, site: Site) -> None:
        chosen = positions(self._channels, site.labels["u"], site.name)
        site.network.add_gain(site.name, site["u"][chosen], site["y"], np.eye(len(chosen)))


def as_choices(channels: Any) -> tuple[Any, ...]:
    """One or several positions or labels, which are looked up once the wires are known."""
    return (
        (channels,) if isinstance(channels, str) or not np.iterable(channels) else tuple(channels)
    )
