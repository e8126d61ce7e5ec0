"""Nonlinear plants with more states: their parameters, or disturbances."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.arguments import as_array
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.nonlinear.graph import in_order
from obstoolbox.systems.plant import PlantModel, model_of
from obstoolbox.systems.statespace import names_of
from obstoolbox.systems.storage import Storable


@dataclass(frozen=True, eq=False)
class _Augmented(Storable, tag="function of more states"):
    """``[function(t, x, u + at_inputs w, params) + added w; own w]`` for the state ``[x; w]``.

    The first entries of w take the place of the `parameters`, which have these shapes. A
    `function` of None gives x, as python-control's output function does.
    """

    function: Callable[..., Any] | None
    parameters: dict[str, tuple[int, ...]]
    at_inputs: Array
    added: Array
    own: Array

    def __call__(self, t: float, state: Any, u: Any, params: dict[str, Any]) -> Any:
        state = np.asarray(state, dtype=float)
        n = len(state) - self.own.shape[1]
        x, w, params, start = state[:n], state[n:], dict(params), 0
        for name, shape in self.parameters.items():
            stop = start + int(np.prod(shape))
            params[name], start = w[start:stop].reshape(shape) if shape else w[start], stop
        value = x if self.function is None else self.function(t, x, u + self.at_inputs @ w, params)
        return np.concatenate([np.ravel(value) + self.added @ w, self.own @ w])


def with_more_states(
    plant: Any,
    labels: Sequence[str],
    dynamics: Array,
    entries: Sequence[Array],
    parameters: dict[str, tuple[int, ...]] | None = None,
) -> ct.NonlinearIOSystem:
    """The plant beside ``w' = dynamics w``. The three `entries` add w to u, to x' and to y."""
    at_inputs, at_states, at_outputs = entries
    update = _Augmented(plant.updfcn, parameters or {}, at_inputs, at_states, dynamics)
    output = replace(update, function=plant.outfcn, added=at_outputs, own=dynamics[:0])
    params = {key: value for key, value in plant.params.items() if key not in update.parameters}
    names = {**names_of(plant), "states": [*plant.state_labels, *labels]}
    return ct.NonlinearIOSystem(update, output, params, dt=plant.dt, **names)


def with_parameters(plant: Any, names: str | Iterable[str]) -> ct.NonlinearIOSystem:
    """Make parameters of a nonlinear plant into further, constant states.

    Any estimator of the result estimates them too::

        x' = f(t, x, u, p),    y = h(t, x, u, p),    p' = 0, or p[k+1] = p[k]

    Parameters
    ----------
    plant : control.NonlinearIOSystem
        A plant whose functions read the parameters from their argument ``params``.
    names : str or list of str
        Their keys. The new states follow the plant's in this order and under these names; an
        array gives ``name[0]``, ``name[1]`` and so on. A key that the functions read with
        ``params.get`` need not be in ``plant.params``.

    Returns
    -------
    control.NonlinearIOSystem
        It has the same inputs and outputs, and the remaining ``params``.

    See Also
    --------
    observability : whether the outputs reveal the parameters.

    Examples
    --------
    >>> import control as ct, obstoolbox as ot
    >>> drain = lambda t, x, u, params: u - params["valve"] * x**0.5
    >>> tank = ct.nlsys(drain, states=["level"], inputs=1, params={"valve": 0.5})
    >>> both = ot.with_parameters(tank, "valve")
    >>> both.state_labels, both.dynamics(0, [4, 0.25], [1]).tolist()
    (['level', 'valve'], [0.5, 0.0])
    """
    plant = as_plant(plant, "with_parameters", PlantModel)
    if (model := model_of(plant)).has_linear_part:
        raise TypeError(
            f"with_parameters needs a control.nlsys whose functions read params; got "
            f"{model.description}"
        )
    keys = list(names) if np.iterable(names) and not isinstance(names, str) else [names]
    if not keys or not all(isinstance(key, str) for key in keys):
        raise TypeError(f"names must be one or more keys of the plant's params; got {names!r}")
    known = _params_of(plant)
    shapes = {key: as_array(known.get(key, 0), f"the parameter {key!r}").shape for key in keys}
    labels = [
        f"{key}[{i}]" if shapes[key] else key
        for key in keys
        for i in range(int(np.prod(shapes[key])))
    ]
    every = [*plant.state_labels, *labels]
    if twice := [label for label in labels if every.count(label) > 1]:
        raise ValueError(f"two states would be named {twice[0]!r}; list each parameter once")
    count = len(labels)
    entries = [np.zeros((rows, count)) for rows in (plant.ninputs, plant.nstates, plant.noutputs)]
    result = with_more_states(plant, labels, np.eye(count) * bool(plant.dt), entries, shapes)
    for key in keys:
        if key not in known and not _is_read(result, plant.nstates, every.index(key)):
            raise ValueError(f"the plant reads no parameter {key!r}; its params are {list(known)}")
    return result


def _params_of(plant: Any) -> dict[str, Any]:
    """With those of its parts, which its own override."""
    parts = [_params_of(part) for part in getattr(plant, "syslist", ())]
    return {key: value for params in (*parts, plant.params) for key, value in params.items()}


def _is_read(plant: Any, rows: int, state: int) -> bool:
    """Whether that state may enter the outputs, or the first `rows` of the dynamics."""
    traced = model_of(plant).traced()
    return not traced.is_traced or any(
        f.formula.x[state] in in_order(f.formula.values[:count])
        for f, count in ((traced.dynamics, rows), (traced.output, None))
    )
