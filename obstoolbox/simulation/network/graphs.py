"""The order in which things that depend on each other can be worked out."""

import graphlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from obstoolbox.linalg.tolerances import Array


def levels(needs: Any) -> Iterator[tuple[Array, list[Array]]]:
    """Nodes in batches that need only earlier ones; ``needs[i, j]`` is not 0 where i needs j.

    Each batch is the nodes that are in no loop, and a list of loops.
    """
    from scipy.sparse.csgraph import connected_components

    if not needs.shape[0]:
        return
    needs = scipy.sparse.csr_array(needs != 0)
    count, group = connected_components(needs, connection="strong")
    order = np.argsort(group, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
    first, second = (group[nodes] for nodes in needs.nonzero())
    looped = set(first[first == second].tolist())
    before: dict[int, list[int]] = {k: [] for k in range(count)}
    for pair in np.unique((first.astype(np.int64) * count + second)[first != second]).tolist():
        before[pair // count].append(pair % count)
    sorter = graphlib.TopologicalSorter(before)
    sorter.prepare()
    while sorter.is_active():
        ready = sorter.get_ready()
        plain = np.array([members[k][0] for k in ready if k not in looped], dtype=int)
        yield np.sort(plain), [members[k] for k in ready if k in looped]
        sorter.done(*ready)
