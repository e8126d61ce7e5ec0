"""Which signals of a run are worth a look, and which of them follow a reference."""

from collections.abc import Iterator, Mapping

from blocks.block import Block
from blocks.library.routing import Selector, Sum
from blocks.library.sources import Noise
from blocks.library.timing import Delay, Sampler
from blocks.wiring import Key, Wiring, title

#: The most signals that a plot picks by itself, besides those of monitors.
_MOST_ROWS = 8


def default_signals(wiring: Wiring) -> dict[str, Key]:
    """The named signals, or else the first systems' outputs; and then those of every monitor."""
    watched = [key for path in wiring.blocks for key in _watched(wiring, path)]
    results = [key for key in wiring.results() if not _is_monitor(wiring.blocks[key[0]])]
    plotted = [key for key in results if wiring.ports[key].plotted]
    first = (plotted if plotted or watched else results)[:_MOST_ROWS]
    chosen = wiring.named or {title(key): key for key in first}
    shown = {wiring.origin(key) for key in chosen.values()}
    return chosen | {title(key): key for key in watched if key not in shown}


def _is_monitor(block: Block) -> bool:
    return type(block).compute_metrics is not Block.compute_metrics


def _watched(wiring: Wiring, path: str) -> list[Key]:
    """The signals of a block that is a monitor, but for an alarm that is drawn as a shade."""
    block = wiring.blocks[path]
    if not _is_monitor(block):
        return []
    alarms = {threshold.alarm for threshold in block._thresholds().values()}
    ports = [port for port in block.outputs if port.plotted] or block.outputs or block.inputs
    return [(path, port.name) for port in ports if port.name not in alarms]


def references(wiring: Wiring, stated: Mapping[str, str]) -> dict[Key, Key]:
    """The source that each signal is to follow: as stated, or as a sum in a loop compares them."""
    found: dict[Key, Key] = {}
    for path, block in wiring.blocks.items():
        if isinstance(block, Sum) and sorted(block.signs) == ["+", "-"]:
            pair = [wiring.origin((path, port.name)) for port in block.inputs]
            for source, measured in (pair, pair[::-1]):
                if _is_reference(wiring, source) and path in wiring.upstream([measured[0]]):
                    found |= dict.fromkeys(_measured(wiring, measured), source)
    return found | {wiring.find(output): wiring.find(source) for output, source in stated.items()}


def _is_reference(wiring: Wiring, key: Key) -> bool:
    block = wiring.blocks[key[0]]
    return block.is_source and not isinstance(block, Noise)


def _drivers(wiring: Wiring, path: str) -> list[Key]:
    keys = ((path, port.name) for port in wiring.blocks[path].inputs)
    return [wiring.origin(key) for key in keys if key in wiring.drivers]


def _measured(wiring: Wiring, key: Key) -> Iterator[Key]:
    """A signal, and what it was before it was sampled, rounded, picked or given noise."""
    for _ in wiring.blocks:
        yield key
        block = wiring.blocks[key[0]]
        before = [one for one in _drivers(wiring, key[0]) if not wiring.blocks[one[0]].is_source]
        is_wire = block.passes_small_signals or isinstance(block, Selector | Sum | Sampler | Delay)
        if not is_wire or len(before) != 1:
            return
        key = before[0]
