"""Global settings are left as they were found, carried to workers, or not depended on."""

import random
import warnings

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from cvxopt.solvers import options

import blocks
import obstoolbox as ot

SMALL = [[-0.5, 0.2], [-0.3, -0.8]], [[0], [1]], [[1, 0]]


def settings():
    random_state = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    pandas = [pd.get_option(key) for key in ("display.max_rows", "display.precision")]
    libraries = dict(options), dict(ct.config.defaults), dict.copy(plt.rcParams)
    return np.geterr(), np.get_printoptions(), random_state, pandas, libraries, warnings.filters[:]


def session(folder):
    """The numbers of a tour through designs, runs and files."""
    plant, T = ct.tf([1, 3], [1, 2, 5], 0), np.linspace(0, 2, 21)
    designs = [ot.luenberger_observer(plant), ot.kalman_observer(plant, 1, 1)]
    designs += [ot.lmi_observer(plant), ot.functional_observer(plant, [[1, 1]])]
    loop = blocks.closed_loop(plant, designs[0], [[1, 1]], x0=1).simulate(T)
    loaded = ot.load_plant(ot.export_mat(designs[0], folder / "observer"))
    ot.plot_poles(designs)
    plt.close("all")
    runs = [ot.simulate(design, T, 1, x0=1).error for design in designs]
    return np.concatenate([np.ravel(M) for M in (*runs, loop.to_pandas(), loaded.A)])


def test_settings_are_left_as_found_and_decide_nothing(tmp_path, monkeypatch):
    plain = session(tmp_path)  # libraries add their warning filters as they are imported
    monkeypatch.setitem(options, "maxiters", 1)
    odd = {"control.default_dt": 0.1, "statesp.remove_useless_states": True}
    odd |= {"control.squeeze_time_response": False, "control.squeeze_frequency_response": False}
    for key, value in odd.items():
        monkeypatch.setitem(ct.config.defaults, key, value)
    with np.printoptions(legacy="1.13", precision=1, threshold=1), np.errstate(all="raise"):
        before = settings()
        assert np.allclose(session(tmp_path), plain)
        assert settings() == before


def test_workers_get_the_defaults_and_do_not_keep_them(monkeypatch):
    def build(k):
        d = blocks.Diagram()
        d.connect(d.add(blocks.Constant(1)), d.add(blocks.Plant(ct.ss(0.5, k, 1, 0))).u)
        return d, {"dt": ct.ss(1, 1, 1, 0).dt}

    def periods():
        table = blocks.sweep(build, 0.1 * np.arange(5), {"k": [1, 2]}, n_jobs=2, progress=False)
        return table["dt"].tolist()

    with monkeypatch.context() as patch:
        patch.setitem(ct.config.defaults, "control.default_dt", 0.1)
        assert periods() == [0.1, 0.1]
    assert periods() == [0, 0]


def test_an_error_may_decay_to_nothing_where_numpy_raises_on_underflow():
    observer, T = ot.luenberger_observer(SMALL), np.linspace(0, 2000, 201)
    with np.errstate(all="raise"):
        assert np.allclose(observer.estimate(np.zeros(201), 0, T, x0=1)[:, -1], 0)
        assert ot.compare([observer], T, x0=1)["rms_error"].iloc[0] > 0
