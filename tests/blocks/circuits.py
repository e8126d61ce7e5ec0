"""Small diagrams for the tests."""

import itertools

import blocks


def chain(*parts):
    """A diagram of these blocks in a row. The last gives the output "out"."""
    diagram = blocks.Diagram()
    parts = [diagram.add(part) for part in parts]
    for source, target in itertools.pairwise(parts):
        diagram.connect(source, target)
    diagram.output("out", parts[-1].outputs[0])
    return diagram


def through(T, *parts):
    """What comes out of these blocks in a row."""
    return chain(*parts).simulate(T)["out"]


def feedback(source, *parts, signs="+-"):
    """A diagram of these blocks in a row, whose output "out" is fed back to join `source`."""
    diagram = chain(*parts)
    junction = diagram.add(blocks.Sum(signs))
    diagram.connect(diagram.add(source), junction.u0)
    diagram.connect(diagram.outputs["out"], junction.u1)
    diagram.connect(junction, parts[0])
    return diagram
