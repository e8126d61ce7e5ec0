"""A diagram and its sub-diagrams as one flat list of blocks, with every width and label known."""

import collections
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from blocks.block import Block, Port, Wired
from obstoolbox.toolkit import Array, BlockEquations, Network, numbered

#: A port in its place: the path of its block, and its own name.
Key = tuple[str, str]
#: The most signals that a message lists.
_MOST_LISTED = 20


def title(key: Key) -> str:
    """``block.port``."""
    return ".".join(key)


class Wiring:
    """The blocks by path, such as ``inner/plant``, and the port that drives each driven port."""

    def __init__(self, diagram: Wired) -> None:
        self.blocks: dict[str, Block] = {}
        self.drivers: dict[Key, Key] = {}
        self.top = list(diagram.blocks)
        #: The signals that the diagram names.
        self.named = self._collect(diagram, "")
        self.ports = {
            (path, port.name): port
            for path, block in self.blocks.items()
            for port in (*block.inputs, *block.outputs)
        }
        self.widths: dict[Key, int] = {}
        self._labels: dict[Key, list[str] | None] = {}

    def _collect(self, diagram: Wired, prefix: str) -> dict[str, Key]:
        """Take in a diagram and those within it, and return the signals that it names."""
        paths = {block: prefix + name for name, block in diagram.blocks.items()}

        def placed(port: Port) -> Key:
            return paths[port.block], port.name

        self.drivers |= {placed(target): placed(source) for source, target in diagram.wires}
        for block, path in paths.items():
            if path in self.blocks:
                raise ValueError(f"two blocks have the path {path!r}; rename one of them")
            self.blocks[path] = block
            if block.inner_diagram is not None:
                for label, key in self._collect(block.inner_diagram, f"{path}/").items():
                    self.drivers[path, label] = key
                for port in block.inputs:
                    if (path, port.name) in self.drivers:
                        self.drivers[f"{path}/{port.name}", "y"] = path, port.name
        return {name: placed(port) for name, port in diagram.outputs.items()}

    def find(self, signal: Any) -> Key:
        """The port that a user means by a port, a block, a name or ``"block.port"``."""
        if isinstance(signal, str):
            if signal in self.named:
                return self.named[signal]
            found = [key for key in self.ports if title(key) == signal]
            if not found and signal in self.blocks:
                found = [(signal, only_port(self.blocks[signal], signal, False).name)]
        elif isinstance(signal, Port | Block):
            port = only_port(signal, signal.name, False) if isinstance(signal, Block) else signal
            found = [key for key, other in self.ports.items() if other is port]
        else:
            raise TypeError(f"a signal is a port, a block or a name; got {type(signal).__name__}")
        if len(found) > 1:
            raise KeyError(f"{signal!r} stands in several places; name one: {title(found[0])!r}")
        if not found:
            names = [*self.named, *(title(key) for key in self.results())]
            shown = ", ".join([*names[:_MOST_LISTED], *["..."] * (len(names) > _MOST_LISTED)])
            raise KeyError(f"the diagram has no signal {signal!r}; it has {shown}")
        return found[0]

    def results(self) -> list[Key]:
        """The output ports of the diagram's own blocks."""
        return [(path, port.name) for path in self.top for port in self.blocks[path].outputs]

    def origin(self, key: Key) -> Key:
        """The port where the signal at this one comes from."""
        for _ in range(len(self.drivers) + 1):
            if key not in self.drivers:
                return key
            key = self.drivers[key]
        raise ValueError(f"{title(key)} is in a loop of wires that no block drives")

    def upstream(self, roots: Iterable[str]) -> list[str]:
        """The paths of these blocks and of all that drive them."""
        found = list(dict.fromkeys(roots))
        for path in found:
            drivers = (self.origin((path, port.name))[0] for port in self.blocks[path].inputs)
            found += [one for one in dict.fromkeys(drivers) if one not in found]
        return found

    def resolve_widths(self, cut: Iterable[Key] = ()) -> None:
        """Work out the widths, and check that every input is connected or in `cut`."""
        neighbours = collections.defaultdict(list)
        for target, source in self.drivers.items():
            neighbours[target].append(source)
            neighbours[source].append(target)
        stated = [(key, port.width) for key, port in self.ports.items() if port.width is not None]
        self._check_connections(set(cut))
        self._propagate(stated, neighbours)
        # What is still open takes the width of an input's default, and failing that is 1.
        open_ports = sorted(self.ports, key=lambda key: not self.blocks[key[0]].is_source)
        for guess in (False, True):
            for key in open_ports:
                if key not in self.widths:
                    width = 1 if guess else self._implied(key[0]).get(key[1])
                    self._propagate([] if width is None else [(key, width)], neighbours)

    def _check_connections(self, cut: set[Key]) -> None:
        loose = [
            title(key)
            for key, port in self.ports.items()
            if port.is_input and not port.optional and port.width != 0
            if key not in self.drivers and key not in cut
        ]
        if loose:
            raise ValueError(
                f"nothing is connected to the input{'s' * (len(loose) > 1)} {', '.join(loose)}; "
                "for a zero, connect blocks.Constant(0)"
            )

    def _implied(self, path: str) -> dict[str, int]:
        block = self.blocks[path]
        keys = ((path, port.name) for port in (*block.inputs, *block.outputs))
        return block.infer_widths({key[1]: self.widths[key] for key in keys if key in self.widths})

    def _propagate(self, found: list[tuple[Key, int]], neighbours: Mapping[Key, list[Key]]) -> None:
        self.widths.update(found)
        waiting = collections.deque(key for key, _ in found)
        while waiting:
            key = waiting.popleft()
            within = [((key[0], name), width) for name, width in self._implied(key[0]).items()]
            for other, width in (*((k, self.widths[key]) for k in neighbours[key]), *within):
                if other not in self.widths:
                    self.widths[other] = width
                    waiting.append(other)
                elif self.widths[other] != width:
                    raise ValueError(self._mismatch(key, other, other in neighbours[key], width))

    def _mismatch(self, key: Key, other: Key, wired: bool, width: int) -> str:
        if wired and self.widths[key] != self.widths[other]:
            source, target = (key, other) if self.drivers.get(other) == key else (other, key)
            return mismatch(source, self.widths[source], target, self.widths[target])
        driver = f", from {title(self.drivers[other])}" if other in self.drivers else ""
        return (
            f"width mismatch: {title(other)} has width {self.widths[other]}{driver}, but the "
            f"other ports of {other[0]} call for {width}"
        )

    def own_labels(self, key: Key) -> list[str] | None:
        """The labels that a signal brings along, or else those of the port itself."""
        waiting = [(self.origin(key), False)]  # a stack, since a chain of blocks may be long
        while waiting:
            place, ready = waiting.pop()
            path, block, port = place[0], self.blocks[place[0]], self.ports[place]
            if ready:
                incoming = {one.name: self._found_labels(path, one.name) for one in block.inputs}
                self._labels[place] = block.infer_labels(incoming)
            elif place not in self._labels:
                self._labels[place] = None if port.labels is None else list(port.labels)
                if port.labels is None and not port.is_input:
                    inputs = (self.origin((path, one.name)) for one in block.inputs)
                    waiting += [(place, True), *((one, False) for one in inputs)]
        return self._found_labels(*key)

    def _found_labels(self, path: str, name: str) -> list[str] | None:
        own = self.ports[path, name].labels
        return self._labels[self.origin((path, name))] or (None if own is None else list(own))

    def labels(self, key: Key, name: str | None = None) -> list[str]:
        """A label for each entry; made from `name` or the block's if the signal has none."""
        name, width = name or self.origin(key)[0], self.widths[key]
        return self.own_labels(key) or ([name] if width == 1 else numbered(name, width))

    def build(
        self,
        time: Array | None,
        seed: int = 0,
        cut: Iterable[Key] = (),
        only: Collection[str] | None = None,
        small: bool = False,
    ) -> tuple[Network, dict[Key, Array]]:
        """The network, and the signals at each port. Nothing drives the ports in `cut`.

        It holds the blocks at the paths `only`, or all. They run at the periods that they have in
        the whole diagram; but for `small` signals they are taken as a diagram by themselves.
        """
        written = {path: one for path, one in self.blocks.items() if only is None or path in only}
        cut = list(cut)
        self.resolve_widths(cut)
        for key in cut:
            self.drivers.pop(key, None)
        timed = written if small else self.blocks
        network = Network(time, [block.time_base for block in timed.values()])
        signals = {
            key: network.signal(self.widths[key], title(key))
            for key, port in self.ports.items()
            if key not in self.drivers and (key in cut or not port.is_input)
        }
        signals = {key: signals.get(self.origin(key), np.zeros(0, int)) for key in self.ports}
        for key in cut:  # each becomes a source
            eq = BlockEquations(network, {"y": signals[key]}, None, key[0], {}, seed, {"y"})
            eq.steps([], [0], "y")
        for path, block in written.items():
            outputs = {port.name for port in block.outputs}
            # A sub-diagram is written by its blocks, and a wired Input is only a wire.
            if block.inner_diagram or any((path, name) in self.drivers for name in outputs):
                continue
            own = {port.name: signals[path, port.name] for port in (*block.inputs, *block.outputs)}
            labels = {port.name: self.labels((path, port.name)) for port in block.inputs}
            eq = BlockEquations(network, own, block.time_base, path, labels, seed, outputs)
            (block.write_small_signals if small else block.write_equations)(eq)
            if eq.undriven:
                raise ValueError(f"no equation of {path} drives its output {min(eq.undriven)}")
        return network, signals


def mismatch(source: Key, given: int, target: Key, wanted: int) -> str:
    """The message for a wire between ports of different widths."""
    return (
        f"width mismatch: {title(source)} has width {given}, but {title(target)}, which it "
        f"drives, has width {wanted}"
    )


def only_port(block: Block, name: str, is_input: bool) -> Port:
    """The port that is meant by naming just the block."""
    ports = block.inputs if is_input else block.outputs
    required = [port for port in ports if not port.optional and port.width != 0] or ports
    if len(required) != 1:
        side = "input" if is_input else "output"
        choices = " or ".join(f"{name}.{port.name}" for port in required)
        raise ValueError(
            f"{name} has several {side}s; name {choices}" if ports else f"{name} has no {side}"
        )
    return required[0]
