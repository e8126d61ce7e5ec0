"""`export_c`: a sampled diagram as C source for a controller."""

import os
import re
from pathlib import Path

import numpy as np

from blocks.diagram import Diagram
from blocks.library.inputs import Recorded
from blocks.library.sources import Constant
from blocks.wiring import Key, Wiring
from obstoolbox.toolkit import (
    Array,
    NotApplicableError,
    Terminals,
    as_number,
    as_target,
    network_files,
)


def export_c(
    diagram: Diagram,
    path: str | os.PathLike[str],
    *,
    name: str | None = None,
    dt: float | None = None,
    precision: str = "double",
) -> tuple[Path, Path]:
    """Write a sampled diagram as a C99 header and source, with no allocation.

    They define, under the prefix `name`::

        name_init(&state);                      /* every block in its initial state */
        name_step(&state, inputs, outputs);     /* once a sample */

    ``inputs`` stacks the diagram's `Input` blocks in the order in which they were added, and
    ``outputs`` the signals named by `Diagram.output`. The outputs are those of
    ``diagram.simulate`` from time 0, on the same samples. Blocks that no output depends on are
    left out.

    Parameters
    ----------
    diagram : Diagram
        Such as ``loop.controller()``.
    path : str or path
        Where to write, with or without the suffix: ``"src/cart"`` gives ``src/cart.h`` and
        ``src/cart.c``. They are replaced whole or not at all.
    name : str, optional
        The prefix of the names in C, as for `obstoolbox.export_c`; by default the file's name.
    dt : float, optional
        The time between steps; by default the shortest period of a block. Every period and delay
        must be a multiple of it. Where no block states a period, it is also that of ``dt=True``.
    precision : {"double", "float"}
        The type of all numbers. ``"float"`` warns where a block would lose stability or accuracy.

    Returns
    -------
    header, source : Path
        The files that were written.

    Raises
    ------
    ValueError
        If the outputs depend on a continuous or fractional block, noise, a function that cannot
        be traced or an algebraic loop. It names the blocks.

    Examples
    --------
    >>> import tempfile, blocks
    >>> d = blocks.Diagram()
    >>> error, pid = d.add(blocks.Input("error")), d.add(blocks.PID(2, 1, limits=5, dt=0.01))
    >>> d.connect(error, pid); d.output("command", pid)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     header, source = blocks.export_c(d, f"{folder}/heater")
    ...     "void heater_step(" in header.read_text()
    True
    """
    if not isinstance(diagram, Diagram):
        hint = "; for an observer alone, use obstoolbox.export_c" * hasattr(diagram, "dt")
        raise TypeError(f"diagram must be a Diagram; got {type(diagram).__name__}{hint}")
    target = as_target(path, name, precision)
    wiring, inputs = _opened(diagram)
    periods = [
        b.time_base for b in wiring.blocks.values() if b.time_base and b.time_base is not True
    ]
    dt = (
        min(map(float, periods), default=None) if dt is None else as_number(dt, "dt", positive=True)
    )
    network, signals = wiring.build(np.array([0, dt or 1.0]), only=_needed(wiring))
    terminals = [_terminals(wiring, signals, side) for side in (inputs, wiring.named)]
    if not terminals[1].labels:
        raise ValueError("the diagram has no outputs; name them with diagram.output(name, port)")
    files = network_files(network, *terminals, title=diagram.name, dt=dt, target=target)
    return target.write(*files)


def _needed(wiring: Wiring) -> list[str]:
    """The paths of the blocks on which the outputs depend."""
    paths = wiring.upstream(wiring.origin(key)[0] for key in wiring.named.values())
    for path in paths:
        block = wiring.blocks[path]
        if isinstance(block, Recorded) and (block._time is None or block._numbered):
            raise NotApplicableError(
                f"export_c cannot write {path}: its data follow the times of a run; give it T, or "
                "put an Input in its place"
            )
    return paths


def _opened(diagram: Diagram) -> tuple[Wiring, dict[str, Key]]:
    """The wiring, in which the diagram's inputs have lost their defaults; and their ports."""
    wiring = Wiring(diagram)
    wiring.resolve_widths()
    inputs = {name: (name, "y") for name in diagram._inputs()}
    for name in inputs:
        wiring.blocks[name] = wiring.blocks[name].with_signal(Constant(0))
    return wiring, inputs


def _terminals(wiring: Wiring, signals: dict[Key, Array], ports: dict[str, Key]) -> Terminals:
    labels = []
    for name, key in ports.items():
        for k, label in enumerate(wiring.labels(key, name)):
            entry = k if re.fullmatch(rf".*\[{k}\]", label) else label
            labels.append(name if entry == name else f"{name}.{entry}")
    return Terminals(np.concatenate([np.zeros(0, int), *map(signals.get, ports.values())]), labels)
