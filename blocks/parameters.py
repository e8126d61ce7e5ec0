"""Parameters that can be set after a block is made, by running its constructor again."""

import copy
import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from obstoolbox.toolkit import is_table

Constructor = TypeVar("Constructor", bound=Callable[..., None])

#: Arguments whose names the block interface uses for something else, and where they are kept.
_KEPT_AS = {"inputs": "_inputs_given", "outputs": "_outputs_given"}


class Construction(NamedTuple):
    """The names of what a `settable` constructor took and made."""

    parameters: tuple[str, ...] = ()
    attributes: frozenset[str] = frozenset()
    ports: tuple[str, ...] = ()


def settable(constructor: Constructor) -> Constructor:
    """Make the arguments of a block's constructor its parameters, which can be read and set.

    Setting one runs the constructor again, with the present values of the others. So it is checked
    in the same way, and all that follows from it is renewed. The block keeps its name and wires.

    Parameters
    ----------
    constructor : callable
        The ``__init__`` of a `Block`. It may keep an argument, checked, as the attribute of the
        same name, in a form that it also accepts. Any other is kept there as it was given.
    """
    signature = inspect.signature(constructor)

    @functools.wraps(constructor)
    def construct(block: Any, *args: Any, **keywords: Any) -> None:
        state = vars(block)
        if "_construction" in state:  # a subclass's constructor is under way
            return constructor(block, *args, **keywords)
        before = set(state)
        state["_construction"] = None
        constructor(block, *args, **keywords)
        given = signature.bind(block, *args, **keywords)
        given.apply_defaults()
        names = tuple(given.arguments)[1:]
        for name in names:
            if (attribute := _KEPT_AS.get(name, name)) not in state:
                state[attribute] = _own_copy(given.arguments[name])
        parameters = tuple(name for name in names if name != "name")
        ports = tuple(port.name for port in (*block.inputs, *block.outputs))
        state["_construction"] = Construction(parameters, frozenset(state.keys() - before), ports)

    vars(construct)["_signature"] = signature
    return cast(Constructor, construct)


def _own_copy(value: Any) -> Any:
    """Data are copied, since the caller may go on to change them; functions and blocks are not."""
    if type(value) in (list, tuple):
        return type(value)(map(_own_copy, value))
    return copy.deepcopy(value) if isinstance(value, np.ndarray) or is_table(value) else value


def construction_of(block: Any) -> Construction:
    """What the block's constructor took and made; nothing unless it is `settable` and is done."""
    return vars(block).get("_construction") or Construction()


def reconstruct(block: Any, changes: dict[str, Any]) -> None:
    """Give the block these parameters, or leave it as it is if its constructor refuses them."""
    made, state = construction_of(block), vars(block)
    if unknown := changes.keys() - set(made.parameters):
        raise TypeError(_no_parameter(block, min(unknown)))
    if not changes:
        return
    constructors = (vars(base).get("__init__") for base in type(block).__mro__)
    constructor: Any = next(one for one in constructors if hasattr(one, "_signature"))
    fresh = object.__new__(type(block))
    vars(fresh).update({key: state[key] for key in state.keys() - made.attributes})
    present = {name: state[_KEPT_AS.get(name, name)] for name in made.parameters}
    itself = next(iter(constructor._signature.parameters))
    values: Any = {itself: fresh, "name": block.name} | present | changes
    call = inspect.BoundArguments(constructor._signature, values)
    constructor(*call.args, **call.kwargs)
    if construction_of(fresh).ports != made.ports:
        raise ValueError(
            f"that {' and '.join(changes)} would change which ports {block.name} has, and they "
            "may be wired; make a new block"
        )
    for name in made.ports:
        _renew(block[name], fresh[name])
    kept = {key: state[key] for key in ("name", "_named", "inputs", "outputs")}
    state.clear()
    state.update(vars(fresh) | kept)


def _renew(port: Any, new: Any) -> None:
    """Change a port in place, since wires hold on to it. Labels stay while they still fit."""
    keep_labels = port.labels and not new.labels and new.width in (None, port.width)
    for field in (
        "optional",
        "plotted",
        "indicator",
        *(() if keep_labels else ("width", "labels")),
    ):
        object.__setattr__(port, field, getattr(new, field))


def warn_if_unread(block: Any, name: str) -> None:
    """Warn of a new attribute on a finished block, which is most likely a misspelt parameter."""
    known = name.startswith("_") or name in vars(block) or hasattr(type(block), name)
    finished = vars(block).get("_construction") and hasattr(type(block).__init__, "_signature")
    if finished and not known:
        warnings.warn(f"setting it has no effect: {_no_parameter(block, name)}", stacklevel=3)


def _no_parameter(block: Any, name: str) -> str:
    names = ", ".join(construction_of(block).parameters) or "none that can be set"
    return f"block {block.name} has no parameter {name!r}; it has {names}"
