"""Building an exported diagram with gcc, and running it beside the simulation."""

import subprocess

import numpy as np

import blocks
from tests.files.test_export_c import build

DRIVER = r"""
#include <stdio.h>
#include <string.h>
#include "law.h"
int main(void)
{
    static law_state state;
    law_real in[LAW_NINPUTS + 1], out[LAW_NOUTPUTS];
    memset(&state, 0x7f, sizeof state);
    law_init(&state);
    while (fread(in, sizeof in, 1, stdin)) {
        law_step(&state, LAW_NINPUTS ? in : NULL, out);
        fwrite(out, sizeof out, 1, stdout);
    }
    return 0;
}
"""


def run_c(folder, diagram, samples, optimise="-O0", **options):
    """The outputs of the compiled diagram. Both they and the samples are signal by time."""
    _, source = blocks.export_c(diagram, folder / "law", **options)
    (folder / "main.c").write_text(DRIVER)
    build(optimise, source, folder / "main.c", "-lm", "-o", folder / "main")
    dtype = np.float32 if options.get("precision") == "float" else float
    data = np.pad(samples, ((0, 1), (0, 0))).T.astype(dtype).tobytes()
    result = subprocess.run([folder / "main"], input=data, capture_output=True, check=True)
    return np.frombuffer(result.stdout, dtype).reshape(samples.shape[1], -1).T


def assert_same(folder, diagram, time, inputs, tol=1e-9, **options):
    """Compare each output with the simulation's, to a share of its peak, and return them."""
    run = diagram.simulate(time, inputs)
    wanted = np.vstack([run[name] for name in diagram.outputs])
    samples = np.vstack([np.zeros((0, len(time))), *(run[name] for name in inputs)])
    found = run_c(folder, diagram, samples, **options)
    assert found.shape == wanted.shape
    peaks = np.abs(wanted).max(axis=1)
    assert (np.abs(found - wanted).max(axis=1) <= tol * peaks + 1e-14 * peaks.max()).all()
    return found


def side_by_side(*items, width=2):
    """A diagram in which the input u drives each block, and each block is an output."""
    d = blocks.Diagram()
    u = d.add(blocks.Input("u", width))
    for k, block in enumerate(map(d.add, items)):
        for port in block.inputs:
            d.connect(u, port)
        d.output(f"y{k}", block.outputs[0])
    return d
