"""The usual loop, ready wired: a plant, an observer, and feedback of the estimate."""

from typing import Any

import numpy as np

from blocks.block import Block, Port
from blocks.library.dynamics import Observer, Plant, System
from blocks.library.inputs import Input
from blocks.library.monitors import ErrorMonitor
from blocks.library.nonlinear import Saturation
from blocks.library.routing import Gain, Selector, Sum
from blocks.library.sources import Noise
from blocks.library.timing import Hold, Sampler
from blocks.loops.closed import ClosedLoop
from blocks.loops.hardware import add_delay, quantisers
from blocks.loops.integral import ConditionalIntegral, initial_integral
from blocks.loops.trim import Trim
from obstoolbox.toolkit import (
    as_design,
    as_deviation,
    as_feedback,
    as_guess,
    as_seed,
    as_state_map,
    as_true_plant,
    as_true_state,
    as_vector,
    by_label,
    check_memory,
    feedforward,
    integral_action,
    model_of,
    operating_point,
    origin_of,
    positions,
    truth_labels,
    warn,
    warn_of_another_origin,
)


def closed_loop(
    plant: Any,
    design: Any,
    feedback: Any = None,
    *,
    x0: Any = None,
    observer_x0: Any = None,
    reference: Any = None,
    track: Any = None,
    integral: Any = None,
    saturation: Any = None,
    anti_windup: bool = False,
    delay: float = 0,
    quantisation: Any = None,
    u0: Any = None,
    disturbance: Any = None,
    measurement_noise: Any = 0,
    process_noise: Any = 0,
    seed: Any = None,
    state_map: Any = None,
    memory: Any = None,
    dt: float | None = None,
) -> ClosedLoop:
    """Close the loop around a plant through an observer of any family.

    With ``z'`` the derivative or the next sample::

        u = r - feedback @ estimate                   by default
        u = N r - feedback @ estimate                 with track
        u = -feedback @ estimate - integral @ z       with integral

        z' = y[track] - r    in continuous time,    z' = z + y[track] - r    in discrete time

    For a design on a plant from `obstoolbox.linearize`, u, r and the estimate in these laws count
    from the operating point. All arguments and signals are absolute, and `x0`, `observer_x0` and
    `reference` are by default those of the point. Otherwise their default is 0.

    Under a discrete design a continuous plant gets a sampler and a hold. A run answers to
    ``"x"``, ``"y"`` (as measured), ``"u"``, ``"estimate"``, ``"error"`` and ``"r"``.

    Parameters
    ----------
    plant : system
        The true plant, of any kind. It may differ from the design model.
    design : ObserverDesign
        The observer.
    feedback : array_like, optional
        The gain on the estimate, with a row for each input of the plant or each known input. A
        functional observer needs none: its estimate is the feedback. It also takes a gain on the
        state whose rows are combinations of those of its K.
    x0, observer_x0 : array_like, optional
        The initial states of the plant and the observer; for the latter, a guess of the former.
    reference : array_like, callable or source block, optional
        r: a constant, signal by time at the times of the run, a function of time, or a block such
        as `Step`. It is the `Input` ``"r"``.
    track : True, int, str or sequence, optional
        The outputs that are to follow r, by position or by label; True for all. N makes the
        steady gain of the design model, less any nonlinearity, the identity.
    integral : array_like, optional
        The gain on the integral of the tracking error, of all outputs unless `track` says. The
        signs are those of ``control.lqr(..., integral_action=C)``, whose gain is
        ``[feedback, integral]``.
    saturation : array_like or tuple, optional
        The largest size of the inputs, one for all or a list of one each; or the tuple
        ``(lower, upper)``. The observer sees them limited.
    anti_windup : bool, optional
        Stop an entry of z while it would drive an input further into its saturation.
    delay : float, optional
        The time that the command takes to reach the plant; in samples if ``design.dt`` is True.
        The observer allows for it.
    quantisation : array_like or mapping, optional
        The resolution of the measurements, one for all or one each. ``{"y": ..., "u": ...}`` also
        gives that of the commands, which the observer sees rounded.
    u0 : array_like, optional
        The plant's input before the run, for a start without a bump. The delay is filled with it,
        the observer starts by default at `x0`, and z where the command is `u0`.
    disturbance : array_like, callable or source block, optional
        Added to the plant's inputs, unseen by the observer; given as `reference` is.
    measurement_noise, process_noise : array_like, callable or source block, optional
        Added to the outputs, and to the state equation. A number, or one a channel, is the
        standard deviation of a `Noise`. Anything else is the signal itself.
    seed : int or numpy.random.Generator, optional
        Fixes the noise. By default it follows the seed of `Diagram.simulate`.
    state_map : array_like, optional
        The matrix from the true plant's state to the model's, as for `obstoolbox.simulate`.
    memory : int, optional
        How many past samples fractional systems remember. The default is all.
    dt : float, optional
        The sample period of a filter that was made for a continuous plant.

    Returns
    -------
    ClosedLoop
        A `Diagram`, with the blocks ``"plant"``, ``"observer"`` and ``"monitor"`` among others.

    Examples
    --------
    >>> import numpy as np, obstoolbox as ot, blocks
    >>> plant = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]]
    >>> observer = ot.luenberger_observer(plant, [-8, -9])
    >>> loop = blocks.closed_loop(plant, observer, [[6, 5]], x0=[1, 0], reference=2, track=True)
    >>> float(loop.simulate(np.linspace(0, 10, 101))["y"][0, -1].round(6))
    2.0
    """
    design = model_of(as_design(design, "design")).at_period(dt)
    plant, model = as_true_plant(plant, design, "closed_loop"), design.plant
    check_memory(memory, plant, design)
    state_map, point = as_state_map(design, plant, state_map), origin_of(model)
    x0 = as_true_state(x0, plant, design, state_map)
    process = Plant(plant, x0, memory=memory if model_of(plant).has_memory else None)
    truth, rounding = design.functional @ state_map, quantisers(quantisation, model)
    if not isinstance(anti_windup, bool | np.bool_):
        raise TypeError(f"anti_windup must be True or False; got {anti_windup!r}")
    if u0 is not None:
        u0 = as_vector(by_label(u0, model.input_labels, "u0"), "u0", plant.ninputs, "one an input")
        if observer_x0 is None:
            observer_x0 = state_map @ x0
    start = as_guess(observer_x0, design, "observer_x0")
    observer = Observer(design, start, memory=memory if model_of(design).has_memory else None)
    loop = ClosedLoop(process, design, as_feedback(feedback, design))
    loop.add(observer)
    streams = [None, None] if seed is None else np.random.default_rng(as_seed(seed)).spawn(2)
    sampled = bool(design.dt) and design.dt != plant.dt

    y = process.y
    noise = noise_source(measurement_noise, "measurement_noise", model.output_labels, streams[0])
    if noise:
        sensor = _labelled_sum("++", process.y.labels)
        y = loop._append(sensor, y, loop._append(noise), name="sensor")
    if noise := noise_source(process_noise, "process_noise", plant.state_labels, streams[1]):
        loop.connect(loop.add(noise), process.w)
    if "y" in rounding:
        y = loop._append(rounding["y"], y, name="encoder")
    read = loop._append(Sampler(design.dt), y) if sampled else y
    loop.connect(read, observer.y)

    limits = None if saturation is None else _saturation(saturation, plant.ninputs)
    first = None if u0 is None else (loop.feedback @ truth @ x0, u0)
    u = _controller(loop, read, reference, track, integral, limits if anti_windup else None, first)
    for block in filter(None, (limits, rounding.get("u"), Hold(design.dt) if sampled else None)):
        u = loop._append(block, u)
    u, seen, applied = add_delay(loop, u, delay, point.inputs if u0 is None else u0)
    if design.known_inputs != tuple(range(plant.ninputs)):
        seen = loop._append(Selector(design.known_inputs), seen)
    loop.connect(seen, observer.u)
    if disturbance is not None:
        added = loop._append(_input("disturbance", model.input_labels, disturbance))
        applied = loop._append(Sum(), applied, added, name="actuator")
    loop.connect(applied, process.u)

    warned = warn_of_another_origin(model, plant, state_map, x0[:, None], point.inputs[:, None])
    observer._checks_origin = not warned and np.array_equal(state_map, np.eye(plant.nstates))
    monitor = ErrorMonitor(truth)
    monitor._label(truth_labels(design))
    monitor._design = design
    error = loop._append(monitor, process.x, observer.estimate)
    signals = {"x": process.x, "y": y, "u": u, "estimate": observer.estimate, "error": error}
    for name, port in signals.items():
        loop.output(name, port)
    for name in ("measurement_noise", "process_noise"):  # last, so that r is the first input
        if name in loop.blocks:
            loop._blocks[name] = loop._blocks.pop(name)
    return loop


def _controller(
    loop: ClosedLoop, y: Port, reference: Any, track: Any, integral: Any, limits: Any, start: Any
) -> Port:
    """Add the blocks from the estimate, the measurement and the reference to the command.

    The integral stops at `limits`, a saturation, and `start` is the first feedback and command.
    """
    estimate = loop.blocks["observer"].estimate
    design, model = loop.design, loop.design.plant
    terms = [loop._append(Gain(loop.feedback), estimate, name="feedback")]
    point = origin_of(model)
    fed_back = loop.feedback @ design.functional @ point.states

    def command_of(signs: str, terms: list[Port], trim: Any) -> Port:
        """The sum of these terms and, at an operating point, of what makes it the input there."""
        if operating_point(model) is not None:
            signs, terms = f"{signs}+", [*terms, loop._append(Trim(trim))]
        return loop._append(_labelled_sum(signs, model.input_labels), *terms)

    if integral is None and (track is None or track is False):
        r = loop._append(_input("r", model.input_labels, reference, point.inputs))
        return command_of("+-", [r, *terms], fed_back)
    tracked = list(range(model.noutputs))
    if not isinstance(track, bool | None):
        tracked = positions(track, model.output_labels, "track")
    count = len(tracked)
    labels, level = [model.output_labels[k] for k in tracked], point.outputs[tracked]
    r, trim = loop._append(_input("r", labels, reference, level)), point.inputs + fed_back
    if integral is None:
        N = feedforward(design, loop.feedback, tracked)
        scaled = loop._append(Gain(N), r, name="feedforward")
        return command_of("+-", [scaled, *terms], trim - N @ level)
    if tracked != list(range(model.noutputs)):
        y = loop._append(Selector(tracked), y, name="tracked")
    action = integral_action(design, integral, count)
    z0 = 0 if start is None else initial_integral(action.C, start[0] - trim, start[1])
    integrator = (
        ConditionalIntegral(action.C, limits, z0, design.dt) if limits else System(action, z0)
    )
    error = loop._append(Sum("+-"), y, r, name="tracking")
    terms.append(loop._append(integrator, error, name="integral"))
    command = command_of("--", terms, trim)
    if limits:
        loop.connect(command, integrator.command)
    return command


def _input(name: str, labels: list[str], value: Any, default: Any = 0) -> Input:
    value = (default if np.any(default) else 0) if value is None else value
    return Input(name, len(labels), default=by_label(value, labels, name))


def _saturation(limits: Any, width: int) -> Saturation:
    """A list of two is a pair too, unless it is a size for each of two inputs."""
    if not isinstance(limits, tuple | list) or len(limits) != 2:
        return Saturation(limits)
    sizes = isinstance(limits, list) and width == 2
    if sizes and all(np.isscalar(limit) and np.greater(limit, 0) for limit in limits):
        return Saturation(limits)
    if sizes and (limits[0] is None or np.array_equal(limits[0], 0)):
        warn(
            f"saturation={limits} is read as (lower, upper) for both inputs, but could be a size "
            f"for each; write the tuple {tuple(limits)} for the first, or an array for the second",
            stacklevel=3,
        )
    return Saturation(*limits)


def _labelled_sum(signs: str, labels: Any) -> Sum:
    block = Sum(signs)
    block.add_output("y", labels)
    return block


def noise_source(
    value: Any, name: str, labels: list[str], seed: Any, dt: Any = None
) -> Block | None:
    """Noise of this standard deviation, None if that is 0, or an `Input` for a whole signal."""
    value, width = by_label(value, labels, name), len(labels)
    deviation = None if isinstance(value, Block) else as_deviation(value, name, width)
    if deviation is None:
        return Input(name, width, default=value)
    return Noise(deviation, seed=seed, dt=dt, name=name) if deviation.any() else None
