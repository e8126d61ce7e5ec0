"""A plant over its box: its terms, their slopes, and the observer's equation made from them."""

from functools import cached_property
from typing import Any

import numpy as np

from obstoolbox.errors import ObserverError
from obstoolbox.families.nonlinear.box import Box, points_for_trace
from obstoolbox.families.nonlinear.expressions import substituted
from obstoolbox.families.nonlinear.slopes import Slopes, bound_slopes
from obstoolbox.families.nonlinear.terms import Names, Terms
from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.nonlinear.graph import Graph, Node
from obstoolbox.systems.operating import operating_point
from obstoolbox.systems.plant import PlantModel, model_of

#: Most states of a proof. Its time grows as about the sixth power.
MAX_STATES = 20


def as_ordinary_plant(plant: Any, caller: str) -> Any:
    """A checked copy of a plant ``x' = f(t, x, u)``, ``y = h(t, x, u)`` that is small enough."""
    plant = as_plant(plant, caller, PlantModel)
    if (model := model_of(plant)).is_implicit or model.has_memory:
        raise TypeError(f"{caller} cannot treat {model.description}; {model.advice}")
    if operating_point(plant) is not None:
        raise TypeError(
            f"{caller} proves a gain for the nonlinear plant itself, so give it that and not the "
            "result of linearize; for the linear model use luenberger_observer"
        )
    if not plant.nstates or not plant.noutputs or plant.ninputs is None:
        raise ValueError(
            f"{caller} needs a plant with states and outputs; give control.nlsys its states=, "
            "inputs= and outputs="
        )
    if plant.nstates > MAX_STATES:
        raise ObserverError(
            f"the plant has {plant.nstates} states, past the limit of {MAX_STATES} for a proof, "
            "whose time grows as the sixth power of the size. Reduce the model, or use "
            "lipschitz_observer or extended_kalman_filter"
        )
    return plant


class BoxedModel:
    """A fresh trace of the plant. Its values are the state equations, and then the outputs."""

    def __init__(self, plant: Any, box: Box) -> None:
        self.plant, self.box, near = plant, box, points_for_trace(box)
        self.traced = model_of(plant).traced(near)
        for name, function in zip(("update", "output"), self.traced, strict=True):
            if not function.is_traced:
                with np.errstate(all="ignore"):
                    function(*near[0])  # a mistake in it is no failure of tracing
                raise ObserverError(
                    f"the plant's {name} function cannot be traced, so its slopes cannot be "
                    f"bounded: {function.reason}. Write it with NumPy's functions, or use "
                    "extended_kalman_filter, which proves nothing"
                )
        values = [f"the equation of {label}" for label in plant.state_labels]
        values += [f"the output {label}" for label in plant.output_labels]
        names = Names(plant.state_labels, plant.input_labels, values)
        self.terms = Terms([function.formula for function in self.traced], box, names)

    @cached_property
    def _slopes(self) -> Slopes:
        return bound_slopes(self.terms)

    def slopes(self, measured: bool) -> Slopes:
        """With `measured`, those of an observer whose terms take measured states from y."""
        return bound_slopes(self.terms, measured) if measured else self._slopes

    @property
    def measured_states(self) -> list[str]:
        """The states that nonlinear terms can take from y."""
        terms = self.terms
        rows = [terms.row(root) for v, root in terms.variables.items() if terms.is_measured(v)]
        return [self.plant.state_labels[j] for j in np.flatnonzero(np.any(rows, axis=0))]

    def equation(self, slopes: Slopes, gain: Array) -> list[Node]:
        """The observer's right-hand side and predicted outputs, in t, its state x and u = [y; u].

        An output that is NaN corrects nothing.
        """
        terms, graph, (n, p) = self.terms, Graph(), gain.shape
        signals = [graph.node("argument", data=f"u[{i}]") for i in range(p + len(terms.u))]
        inputs = dict(zip(terms.u, signals[p:], strict=True))

        def innovation(i: int, predicted: Node) -> Node:
            y = signals[i]
            return graph("where", graph("equal", y, y), graph("subtract", y, predicted), 0)

        sensed = dict(inputs)
        for j, (i, factor) in terms.sensors.items():
            state, output = substituted(graph, [terms.x[j], terms.original[n + i]], inputs)
            sensed[terms.x[j]] = graph("add", state, graph("divide", innovation(i, output), factor))
        given, beyond = dict(inputs), {}
        for variable, root in terms.variables.items():
            estimated = variable in slopes.outside
            given[variable] = free = substituted(graph, [root], inputs if estimated else sensed)[0]
            if variable not in terms.linear:
                for operation, end in zip(
                    ("maximum", "minimum"), terms.ranges[variable], strict=True
                ):
                    if np.isfinite(end):
                        given[variable] = graph(operation, given[variable], end)
            if estimated and given[variable] is not free:
                beyond[variable] = graph("subtract", free, given[variable])
        values = substituted(graph, terms.values, given)
        for variable, distance in beyond.items():
            values = _plus(graph, values, slopes.outside[variable], distance)
        for i in range(p):
            values[:n] = _plus(graph, values[:n], gain[:, i], innovation(i, values[n + i]))
        return values


def _plus(graph: Graph, values: list[Node], weights: Array, node: Node) -> list[Node]:
    pairs = zip(values, weights, strict=True)
    return [graph("add", value, graph("multiply", weight, node)) for value, weight in pairs]
