"""Pickling and copying. python-control systems hold closures, so they do neither properly.

A pickle holds a call ``restore(version, tag, arguments, names)`` and otherwise only built-in
values, NumPy arrays and the user's own functions. So the path of `restore`, the tags and the
constructors' keywords are the stored format: classes may move, but a keyword may change only
with a new `FORMAT_VERSION` and a migration in `restore`.
"""

import dataclasses
import sys
from typing import Any, ClassVar

import control as ct

from obstoolbox.systems.nonlinear import stored
from obstoolbox.systems.statespace import names_of, state_space

FORMAT_VERSION = 1

_CLASSES: dict[str, type] = {}
_STATE_SPACE = "__state_space__"
_POINT = "operating_point"


class Storable:
    """Pickles and copies through the constructor: ``class A(Storable, tag="a")``."""

    _tag: ClassVar[str]

    def __init_subclass__(cls, tag: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if tag is not None:
            cls._tag = tag
            _CLASSES[tag] = cls

    def _arguments(self) -> dict[str, Any]:
        """The constructor's keywords, less names and labels. Dataclasses need not override it."""
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        if not hasattr(self, "_tag"):
            raise TypeError(f"to be stored or copied, class {type(self).__name__} needs a tag=")
        names = names_of(self) if isinstance(self, ct.InputOutputSystem) else None
        if names is not None and isinstance(point := vars(self).get(_POINT), Storable):
            names[_POINT] = point  # a release without its tag refuses the whole pickle
        arguments = {key: _encode(_held(value)) for key, value in self._arguments().items()}
        return restore, (FORMAT_VERSION, self._tag, arguments, names)


class HoldsSystems:
    """Pickles by its attributes, although some may be a `control.StateSpace`."""

    def __getstate__(self) -> dict[str, Any]:
        return {key: _encode(value) for key, value in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({key: _decode(value) for key, value in state.items()})


def restore(version: int, tag: str, arguments: dict[str, Any], names: dict[str, Any] | None) -> Any:
    """Rebuild what `Storable.__reduce__` took apart."""
    if tag not in _CLASSES:  # the package imports each module only when one of its names is used
        package = sys.modules["obstoolbox"]
        for name in package.__all__:
            getattr(package, name)
    if version > FORMAT_VERSION or tag not in _CLASSES:
        raise ValueError(
            f"this {tag} was stored by a newer obstoolbox (format {version}; this release reads "
            f"up to {FORMAT_VERSION}); upgrade to open it, or first import your own class of it"
        )
    result = _CLASSES[tag](**{key: _decode(value) for key, value in arguments.items()})
    if names is not None:
        result.name = names["name"]
        result.set_inputs(names["inputs"])
        result.set_outputs(names["outputs"])
        result.set_states(names["states"])
        if _POINT in names:
            setattr(result, _POINT, names[_POINT])
    return result


def _held(value: Any) -> Any:
    own = isinstance(value, ct.StateSpace | Storable)
    return stored.Held(value) if isinstance(value, ct.NonlinearIOSystem) and not own else value


def _encode(value: Any) -> Any:
    if isinstance(value, ct.StateSpace) and not isinstance(value, Storable):
        return {_STATE_SPACE: (value.A, value.B, value.C, value.D, value.dt), **names_of(value)}
    return value


def _decode(value: Any) -> Any:
    if isinstance(value, stored.Held) or (isinstance(value, dict) and stored.KEY in value):
        return stored.opened(value)
    if isinstance(value, dict) and _STATE_SPACE in value:
        names = {key: item for key, item in value.items() if key != _STATE_SPACE}
        return state_space(*value[_STATE_SPACE], **names)
    return value
