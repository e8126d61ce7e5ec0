"""What a real Jupyter kernel shows."""

import os
from pathlib import Path

import pytest

nbclient = pytest.importorskip("nbclient")
nbformat = pytest.importorskip("nbformat")
pytest.importorskip("ipykernel")

SETUP = """
import control as ct, numpy as np, blocks, obstoolbox as ot
plant = ct.ss([[0, 1], [-1, -1]], [[0], [1]], [[1, 0]], 0)
design, T = ot.luenberger_observer(plant, [-8, -9]), np.linspace(0, 2, 21)
loop = blocks.closed_loop(plant, design, [[6, 5]], x0=1)
run = loop.simulate(T)
"""
#: Cells, and the number of pictures under each. The first runs before pyplot is imported.
CELLS = {
    "loop.draw()": 1,
    "loop": 1,
    "run.plot('y')": 1,
    "figure = run.plot('y')": 1,
    "figure.savefig('kept.png')\nfigure": 1,
    "run.plot('y');": 1,
    "run.plot('y')\nrun.plot('u')": 2,
    "import matplotlib.pyplot as plt\nrun.plot('y')\nplt.title('mine')\nplt.show()": 1,
    "assert type(figure) is plt.Figure and not plt.get_fignums()": 0,
    "ot.simulate(design, T, x0=1).plot(0)": 1,
    "ot.kalman_filter(plant.sample(0.1), Q=1, R=1).smooth(T, T, T).plot(0)": 1,
    "ot.plot_errors([design], T, x0=1, log=False)": 1,
    "ot.plot_poles(design)": 1,
    "ot.plot_poles(design, ax=plt.subplots()[1])": 1,
    "ot.functional_tradeoff(plant, [[0, 1]]).plot()": 1,
    "ot.FractionalSystem([[-0.5]], [[1]], [[1]], alpha=0.5).plot_stability()": 1,
    "blocks.sweep(lambda k: loop, T, {'k': [1, 2]}, progress=True)": 0,
    "open('a.csv', 'w').write('t,y\\n0,1\\n1,2\\n')\not.read_log('a.csv', progress=True)": 0,
}


def test_each_picture_shows_once_and_nothing_warns(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=os.pathsep)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    cells = [nbformat.v4.new_code_cell(source) for source in (SETUP, *CELLS)]
    notebook = nbformat.v4.new_notebook(cells=cells)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    pictures = {
        cell.source: sum("image/" in "".join(one.get("data", ())) for one in cell.outputs)
        for cell in notebook.cells[1:]
    }
    assert pictures == CELLS
    printed = "".join(one.get("text", "") for cell in notebook.cells for one in cell.outputs)
    assert "Warning" not in printed
    assert "2/2" in printed
    assert "a.csv: 100%" in printed
