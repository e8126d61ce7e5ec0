"""Which plant each observer of a diagram reads, where the wiring leaves no doubt."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from blocks.library.dynamics import Observer, Plant
from blocks.library.nonlinear import Quantiser
from blocks.library.routing import Sum
from blocks.library.sources import Noise
from blocks.library.timing import Sampler
from blocks.wiring import Key, Wiring
from obstoolbox.toolkit import Array


def observed_plants(
    wiring: Wiring, read: Callable[[str, str], Array]
) -> Iterator[tuple[Any, Any, Array, Array, Array]]:
    """The design's model, the true plant, the state map, x and u, for each such observer.

    Any other block on the way may take an operating point off, so that observer is passed over.
    """
    for path, observer in wiring.blocks.items():
        if not (isinstance(observer, Observer) and observer._checks_origin):
            continue
        source, port = _source(wiring, (path, "y"))
        if port != "y" or not isinstance(plant := wiring.blocks[source], Plant):
            continue
        model, true = observer.design.plant, plant.system
        if (model.nstates, model.ninputs) != (true.nstates, true.ninputs):
            continue
        if not true.ninputs or _source(wiring, (path, "u")) == _source(wiring, (source, "u")):
            yield model, true, np.eye(true.nstates), read(source, "x"), read(source, "u")


def _source(wiring: Wiring, key: Key) -> Key:
    """Where a signal comes from, before any noise, sampling and quantisation."""
    for _ in wiring.blocks:  # such blocks may form a loop
        path, _ = key = wiring.origin(key)
        if not isinstance(block := wiring.blocks[path], Sum | Sampler | Quantiser):
            break
        origins = (wiring.origin((path, port.name)) for port in block.inputs)
        signals = [one for one in origins if not isinstance(wiring.blocks[one[0]], Noise)]
        if len(signals) != 1:
            break
        key = signals[0]
    return key
