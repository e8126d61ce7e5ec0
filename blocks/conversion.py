"""A diagram as one system, with the names of its signals."""

import collections
import re
from typing import Any

import numpy as np

from blocks.wiring import Key, Wiring, title
from obstoolbox.toolkit import Array, Network, Offset, as_number, condense, numbered, only_numbered

#: Signals, each with the name of its owner and a label.
Named = tuple[Array, list[tuple[str, str]]]


def to_system(wiring: Wiring, name: str | None, inputs: Any, outputs: Any, dt: Any) -> Any:
    """See `Diagram.to_system`."""
    dt = None if dt is None else as_number(dt, "dt", positive=True)
    keys = None if inputs is None else [wiring.find(signal) for signal in _several(inputs)]
    cut = [key for key in keys or () if wiring.ports[key].is_input]
    network, signals = wiring.build(None, cut=cut)
    sources = _inputs(wiring, network, signals, keys)
    results = [
        (signals[key], [(owner, label) for label in wiring.labels(key, owner)])
        for owner, key in _outputs(wiring, outputs)
    ]
    (u, input_names), (y, output_names) = _joined(sources), _joined(results)
    system, states = condense(network, u, y, dt)
    system.set_inputs(_unique(input_names))
    system.set_outputs(_unique(output_names))
    system.set_states(_unique(states))
    if name is not None:
        system.name = _plain(name)
    return system


def _several(signals: Any) -> list[Any]:
    return list(signals) if isinstance(signals, list | tuple) else [signals]


def _inputs(
    wiring: Wiring, network: Network, signals: dict[Key, Array], keys: list[Key] | None
) -> list[Named]:
    if keys is None:
        found = []
        for source in network.sources:
            if isinstance(source.waveform, Offset):
                continue
            path, width = source.name, len(source.outputs)
            labels = [path] if width == 1 else numbered(path, width)
            if source.outputs is signals.get((path, "y")):
                labels = _source_labels(wiring, (path, "y"))
            found.append((source.outputs, [(path, label) for label in labels]))
        return found
    if len(set(keys)) < len(keys):
        raise ValueError("inputs names a signal twice")
    for key in keys:
        if not any(source.outputs is signals[key] for source in network.sources):
            raise ValueError(
                f"{title(key)} cannot be an input of the system, since its block works it out; "
                "name a source, or an input port whose wire is to be cut"
            )
    return [
        (signals[key], [(key[0], label) for label in _source_labels(wiring, key)]) for key in keys
    ]


def _source_labels(wiring: Wiring, key: Key) -> list[str]:
    """A source that has no name of its own takes the labels of what it drives."""
    if not wiring.blocks[key[0]]._named and wiring.own_labels(key) is None:
        for target, source in wiring.drivers.items():
            labels = wiring.ports[target].labels
            if source == key and labels and not only_numbered(labels):
                return list(labels)
    return wiring.labels(key)


def _outputs(wiring: Wiring, outputs: Any) -> list[tuple[str, Key]]:
    if outputs is not None:
        keys = [(signal, wiring.find(signal)) for signal in _several(outputs)]
        for _, key in keys:
            if wiring.ports[wiring.origin(key)].optional:
                raise ValueError(f"{title(key)} cannot be an output, since nothing drives it")
        return [(signal if signal in wiring.named else key[0], key) for signal, key in keys]
    return list(wiring.named.items()) or [
        (key[0] if len(wiring.blocks[key[0]].outputs) == 1 else title(key), key)
        for key in wiring.results()
        if not wiring.blocks[key[0]].is_source and not wiring.ports[key].indicator
    ]


def _joined(groups: list[Named]) -> Named:
    signals = np.concatenate([np.zeros(0, int), *(signals for signals, _ in groups)])
    return signals, [name for _, names in groups for name in names]


def _unique(names: list[tuple[str, str]]) -> list[str]:
    """The labels; those that occur twice get their owner's name in front, or else a number."""
    counts = collections.Counter(label for _, label in names)
    labels = [_plain(label if counts[label] == 1 else f"{owner}_{label}") for owner, label in names]
    found: dict[str, None] = {}
    for label in labels:
        while label in found:
            label = re.sub(r"(\[\d+\])?$", r"_\1", label, count=1)
        found[label] = None
    return list(found)


def _plain(name: str) -> str:
    """python-control reads a dot as the end of a system's name."""
    return re.sub(r"[./]", "_", name)
