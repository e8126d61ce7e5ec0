"""Rewriting the parts of a network that have an E or a memory as ordinary elements."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from obstoolbox.linalg.pencil.weierstrass import SingularPencilError
from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.limits import check_finite
from obstoolbox.simulation.network.elements import SAME_INSTANT, MemoryPart, Network, Part, Source
from obstoolbox.simulation.network.interconnection import merge
from obstoolbox.simulation.network.waveforms import Ahead, Samples, Waveform
from obstoolbox.simulation.solvers.descriptor import DescriptorKernel
from obstoolbox.systems.descriptor.algebra import Matrices


def ordinary(network: Network) -> Network:
    """A network with the same signals, in which no part has an E."""
    network = network.copy()
    network.parts = [simplified(part) for part in network.parts]
    while any(_run_ahead(network, part) for part in network.parts if part.memory):
        pass
    # Derivatives and future samples that one part needs may cancel against another, as those of a
    # perfect observer do against its plant. So all parts on its clock are solved as one.
    implicit = [part for part in network.parts if part.E is not None or part.memory]
    for clock in dict.fromkeys(part.clock for part in implicit):
        group = [part for part in network.parts if part.clock == clock]
        joint = merge(network, group)
        network.parts = [part for part in network.parts if part not in group] + [joint]
        with well_posed(joint.name):
            if not joint.memory:
                network.parts[-1] = _explicit(network, joint)
            elif not _run_ahead(network, joint):
                _run_in_step(network, joint)
    return network


@contextlib.contextmanager
def well_posed(names: str) -> Iterator[None]:
    """Blame a singular pencil on the loop through these blocks."""
    try:
        yield
    except SingularPencilError as error:
        raise ValueError(
            f"the loop through {names} is ill-posed: together their equations have no unique "
            "solution"
        ) from error


def _kernel(part: Part) -> DescriptorKernel:
    assert part.E is not None
    assert isinstance(part.clock, float)
    return DescriptorKernel(Matrices(part.E, part.A, part.B, part.C, part.D), part.clock, part.free)


def simplified(part: Part) -> Part:
    """A proper descriptor part as an ordinary one; an improper one with a consistent x0."""
    if part.E is None or part.memory:
        return part
    if not len(part.A):
        return replace(part, E=None)
    form = _kernel(part).form
    if len(form.D) > 1 and part.free is not None and part.free.all() and not len(form.A):
        # A loop through a perfect observer is cut at its estimates, so they must be states.
        p, n = part.C.shape
        E, A = np.pad(part.E, (0, p)), np.block([[part.A, np.zeros((n, p))], [part.C, -np.eye(p)]])
        B, C, D = np.vstack([part.B, part.D]), np.eye(p, n + p, n), np.zeros(part.D.shape)
        labels = part.labels + tuple((part.name, f"estimate[{k}]") for k in range(p))
        x0, free = np.zeros(len(A)), np.ones(len(A), bool)
        return replace(part, E=E, A=A, B=B, C=C, D=D, x0=x0, free=free, labels=labels)
    if len(form.D) > 1:
        return replace(part, x0=form.V @ form.S @ part.x0)
    labels = part.labels if len(form.A) == len(part.A) else _slow_labels(part, len(form.A))
    matrices, x0 = (form.A, form.B, form.C, form.D[0]), form.S @ part.x0
    return Part(part.name, part.inputs, part.outputs, *matrices, part.clock, x0, labels)


def _slow_labels(part: Part, count: int) -> tuple[tuple[str, str], ...]:
    return tuple((part.name, f"slow[{k}]") for k in range(count))


def _explicit(network: Network, part: Part) -> Part:
    """A descriptor part as an ordinary one that also reads derivatives of sources."""
    kernel = _kernel(part)
    form, inputs, gains = kernel.form, [part.inputs], [kernel.form.D[0]]
    sources = [source for source in network.sources if np.isin(source.outputs, part.inputs).any()]
    for order, gain in enumerate(form.D[1:], 1):
        wanted = part.inputs[gain.any(axis=0)]
        _require_known(network, part, np.setdiff1d(wanted, _outputs(sources)))
        for source in sources:
            used = np.isin(source.outputs, wanted).any()
            if used and (waveform := _moved(source, order, part)) is not None:
                inputs.append(network.add_source(source.name, waveform, len(source.outputs)))
                gains.append(gain @ (part.inputs[:, None] == source.outputs))
    first = []
    if network.time is not None and part.free is not None and part.free.any():
        first = [_values(part, sources, network.time[:1], k)[:, 0] for k in range(len(form.F))]
    D = np.hstack(gains)
    B = np.pad(form.B, ((0, 0), (0, D.shape[1] - len(part.inputs))))
    x0, labels = kernel.start(part.x0, first), _slow_labels(part, len(form.A))
    signals = np.concatenate(inputs), part.outputs
    return Part(part.name, *signals, form.A, B, form.C, D, part.clock, x0, labels)


def _outputs(sources: list[Source]) -> Array:
    return np.concatenate([np.zeros(0, dtype=int), *(source.outputs for source in sources)])


def _moved(source: Source, order: int, part: Part) -> Waveform | None:
    """A derivative of a source or, for a discrete part, a future sample; None where it is 0."""
    if not order:
        return source.waveform
    if isinstance(part.clock, float) and part.clock:
        return Ahead(source.waveform, order * part.clock)
    return source.waveform.derivative(order)


def _values(part: Part, sources: list[Source], time: Array, order: int = 0) -> Array:
    """The inputs of `part` that come from sources, moved by `order`; 0 for the others."""
    values = np.zeros((len(part.inputs), len(time)))
    slack = SAME_INSTANT * part.clock if isinstance(part.clock, float) else 0.0
    for source in sources:
        rows, channels = np.nonzero(part.inputs[:, None] == source.outputs)
        if len(rows) and (waveform := _moved(source, order, part)) is not None:
            values[rows] = waveform.values(time, slack)[channels]
    return values


def _require_known(network: Network, part: Part, signals: Array) -> None:
    """Refuse to differentiate or to foresee signals that are worked out during the run."""
    if not part.clock:
        signals = signals[~network.steady()[signals]]
    if len(signals):
        need = "future samples" if part.clock else "derivatives"
        names = ", ".join(dict.fromkeys(network.owners[k] for k in signals))
        raise ValueError(
            f"the singular equations of {part.name} need {need} of {names}, which are known only "
            "for sources and for linear blocks on the same time base. Put a linear filter "
            "between them, or replace a perfect observer by its .realizable()"
        )


def _run_ahead(network: Network, part: Part) -> bool:
    """Turn a part with a memory into a source, its whole response, if only sources drive it."""
    joint = merge(network, [part])
    if not np.isin(joint.inputs, _outputs(network.sources)).all():
        return False
    assert isinstance(part.clock, float)
    assert joint.memory
    kernel = joint.memory.kernel(joint)
    time = network.instants(part.clock, kernel.lead)
    U, count = _values(joint, network.sources, time), len(time) - kernel.lead
    read = (source for source in network.sources if np.isin(source.outputs, joint.inputs).any())
    if any(source.waveform.end() < time[-1] - part.clock / 2 for source in read):
        kernel.warn_of_future()
    with np.errstate(all="ignore"):
        outputs = joint.C @ kernel.advance(U[:, :count], U[:, count:]) + joint.D @ U[:, :count]
    check_finite(time[:count], outputs)
    network.parts.remove(part)
    network.sources.append(Source(part.name, part.outputs, Samples(time[:count], outputs, True)))
    return True


def _run_in_step(network: Network, part: Part) -> None:
    """Let a part with a memory take one sample at a time, along with the rest."""
    assert isinstance(part.clock, float)
    assert part.memory
    kernel = part.memory.kernel(part)
    if kernel.lead:
        raise ValueError(
            f"{part.name} is not causal: it needs its inputs {kernel.lead} samples ahead, which "
            "are known only for sources and for linear blocks on the same time base"
        )
    free = network.signal(len(part.A), part.name)
    network.parts.remove(part)
    network.memory_parts.append(MemoryPart(part.name, part.inputs, free, part.clock, kernel))
    gain = np.hstack([part.C, part.C @ kernel.direct + part.D])
    network.add_gain(part.name, np.r_[free, part.inputs], part.outputs, gain, part.clock)
