"""`load_plant` on transfer functions, identified models and the files of `export_mat`."""

import numpy as np
import pytest
import scipy.io

import obstoolbox as ot
from tests.files.test_load_plant import (
    ABC,
    EMPTY,
    MatlabOpaque,
    assert_is_the_plant,
    cell,
    matio,
    save,
    ss_object,
)
from tests.plants import SHARED, needs_shared

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SMALL = [[-0.5, 0.2], [-0.3, -0.8]], [[0], [1]], [[1, 0]]
S = 0.3 + 2j


def row(*values):
    return np.array([values], float)


def model(kind, layout, shape=(1, 1), Ts=0, own=(), **data):
    inner = MatlabOpaque({"Ts": row(Ts), **data}, layout)
    return MatlabOpaque({"Data_": inner, "IOSize_": row(*shape), **dict(own)}, kind)


def tf(num, den, **data):
    return model("tf", "ltipack.tfdata", num=cell(row(*num)), den=cell(row(*den)), **data)


def structure(layout, **values):
    def stored(value):
        if isinstance(value, str):
            return np.array([value])
        return MatlabOpaque({"Value_": np.atleast_2d(value).astype(float)}, "param.Continuous")

    return MatlabOpaque({key: stored(value) for key, value in values.items()}, layout)


def process(kind, **values):
    parts = structure("pmodel.process", Type=kind, **values)
    return model("idproc", "idpack.procdata", Structure=parts)


def identified(Ts, **values):
    parts = structure("pmodel.tf", Numerator=[0, 2], Denominator=[1, -0.5, 0.06], **values)
    return model("idtf", "idpack.tfdata", Ts=Ts, Structure=parts)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_transfer_matrices_keep_the_place_of_each_entry(tmp_path, version):
    gains, poles = np.arange(1.0, 7).reshape(2, 3), -np.arange(7.0, 13).reshape(2, 3)

    def cells(make):
        found = np.empty((2, 3), object)
        for at in np.ndindex(2, 3):
            found[at] = make(at)
        return found

    num, den = cells(lambda at: row(0, gains[at])), cells(lambda at: row(1, -poles[at]))
    z, p = cells(lambda at: EMPTY), cells(lambda at: row(poles[at]))
    for one in (
        model("tf", "ltipack.tfdata", (2, 3), num=num, den=den),
        model("zpk", "ltipack.zpkdata", (2, 3), z=z, p=p, k=gains),
    ):
        plant = ot.load_plant(save(tmp_path, {"G": one}, version))
        assert np.allclose(plant(S), gains / (S - poles))


def test_each_class_has_its_response(tmp_path):
    damped = process("P3UZ", Kp=2, Tw=3, Zeta=0.1, Tp3=4, Tz=-5)
    for one, right in (
        (tf([1, 0, 0], [0, 1, 1]), S**2 / (S + 1)),
        (damped, 2 * (1 - 5 * S) / (1 + 0.6 * S + 9 * S**2) / (1 + 4 * S)),
        (process("P1I", Kp=2, Tp1=3), 2 / S / (1 + 3 * S)),
        (identified(0), 2 / (S**2 - 0.5 * S + 0.06)),
        (identified(0.1), 2 / S / (1 - 0.5 / S + 0.06 / S**2)),
    ):
        assert np.isclose(ot.load_plant(save(tmp_path, {"G": one}))(S), right)


def test_every_kind_of_delay_is_refused(tmp_path):
    for one, name in (
        (tf([1], [1, 1], Delay={"IO": row(2)}), "IODelay"),
        (identified(0, IODelay=2), "IODelay"),
        (process("P1D", Kp=2, Tp1=3, Td=1), "Td"),
    ):
        with pytest.raises(ValueError, match=rf"time delay \({name}\)"):
            ot.load_plant(save(tmp_path, {"G": one}))


def test_offsets_become_the_operating_point(tmp_path):
    for variables, x, u, y in (
        ({"G": ss_object(Offsets={"u": EMPTY, "y": row(4)})}, [0, 0], [0], [4]),
        ({**ABC, "StateOffset": row(1, 2), "InputOffset": 5.0}, [1, 2], [5], [0]),
    ):
        plant = ot.load_plant(save(tmp_path, variables))
        point = plant.operating_point
        assert [point.states.tolist(), point.inputs.tolist(), point.outputs.tolist()] == [x, u, y]


def test_other_offsets_and_noise_models_are_warned_of(tmp_path):
    parts = structure("pmodel.ss", **ABC, D=0, K=[[1], [2]])
    for variables, words in (
        ({"G": model("idss", "idpack.ssdata", Structure=parts)}, r"noise model of G \(K\)"),
        ({"G": ss_object(Offsets={"dx": row(1), "y": row(4)})}, r"offsets of G \(Offsets\)"),
        ({**ABC, "OutputOffset": row(3, 4, 5)}, "OutputOffset"),
    ):
        with pytest.warns(UserWarning, match=words) as caught:
            assert_is_the_plant(ot.load_plant(save(tmp_path, variables)))
        assert caught[0].filename == __file__


def test_matrices_are_preferred_to_a_transfer_function(tmp_path):
    assert_is_the_plant(ot.load_plant(save(tmp_path, {**ABC, "G": tf([1], [1, 3, 2])})))
    path = save(tmp_path, {**ABC, "lead": tf([1, 1], [1, 9])})
    with pytest.warns(UserWarning, match=r"also has lead \(tf\)"):
        assert_is_the_plant(ot.load_plant(path))
    assert_is_the_plant(ot.load_plant(path, "A"))
    assert np.allclose(ot.load_plant(path, "lead").poles(), -9)


def test_arrays_of_models_and_of_entries(tmp_path, monkeypatch):
    def array(*objects):
        items = cell(*objects).T
        return matio.utils.matclass.MatlabOpaqueArray(items, objects[0].classname)

    def holding(value):  # mat-io cannot write an array of objects inside an object
        monkeypatch.setattr(matio, "load_from_mat", lambda *args, **options: {"G": value})

    def two_inputs(Td):
        parts = (structure("pmodel.process", Type="P1D", Kp=k, Tp1=3, Td=k * Td) for k in (1, 2))
        return model("idproc", "idpack.procdata", (1, 2), Structure=array(*parts))

    path = save(tmp_path, {"G": tf([1], [1, 1])})
    data = array(*(tf([1], [1, k]).properties["Data_"] for k in (1, 2)))
    holding(MatlabOpaque({"Data_": data, "IOSize_": row(1, 1)}, "tf"))
    with pytest.raises(ValueError, match=r"(?s)G\(1\).*G\(2\)"):
        ot.load_plant(path)
    assert np.allclose(ot.load_plant(path, "G(2)").poles(), -2)
    holding(two_inputs(0))
    assert np.allclose(ot.load_plant(path)(S), row(1, 2) / (1 + 3 * S))
    holding(two_inputs(1))
    with pytest.raises(ValueError, match="time delay"):
        ot.load_plant(path)


def test_other_classes_are_refused_by_name(tmp_path):
    with pytest.raises(ValueError, match=r"G \(frd\) is a frequency response"):
        ot.load_plant(save(tmp_path, {"G": MatlabOpaque({"Ts": row(0)}, "frd")}))


def test_exports_come_back_as_their_own_kind(tmp_path):
    descriptor = ot.dss([[-1, 0], [1, -2]], [[1], [0]], [[1, 0]], 0, np.diag([1, 0]))
    for design in (
        ot.kalman_observer((*SMALL, 0, True), 1, 1),
        ot.functional_observer(SMALL, [[1, 0]]),
        ot.perfect_observer(descriptor),
        ot.fractional_observer(ot.fractional_system(*SMALL, alpha=[0.5, 0.7], dt=0.2)),
    ):
        loaded = ot.load_plant(ot.export_mat(design, tmp_path / "observer"))
        assert np.allclose(loaded(S), design(S))
        assert (loaded.dt, loaded.input_labels) == (design.dt, design.input_labels)


def test_an_exported_lipschitz_observer_asks_for_its_g(tmp_path):
    def g(x, u):
        return 0.1 * np.sin(x[0])

    design = ot.lipschitz_observer(ot.lipschitz_system(SMALL, g, 0.1, G=[0, 1], H=[1, 0]))
    path, at = ot.export_mat(design, tmp_path / "observer"), (0, [1, 2], [3, 4])
    with pytest.warns(UserWarning, match="only the linear part; pass g="):
        ot.load_plant(path)
    assert np.allclose(ot.load_plant(path, g=g).dynamics(*at), design.dynamics(*at))


def test_an_export_of_a_later_format_is_refused(tmp_path):
    design = {"format": 99, "kind": "linear", "equation": "?"}
    scipy.io.savemat(tmp_path / "later.mat", {**ABC, "design": design})
    with pytest.raises(ValueError, match="newer obstoolbox"):
        ot.load_plant(tmp_path / "later.mat")


@pytest.mark.parametrize(
    "first",
    [
        "lazy_index\n# name: index_value\n# type: scalar\n1",
        "function handle\n# subtype: scopedfunction\ninner\n# rows: 1\n# columns: 1\n"
        "# name: <cell-element>\n# type: string\n# elements: 1\n# length: 5\nouter",
    ],
)
def test_a_variable_inside_an_octave_field_takes_no_field_away(tmp_path, first):
    text = "# name: rig\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 5\n"
    text += f"# name: first\n# type: {first}\n\n"
    text += "".join(f"# name: {key}\n# type: scalar\n5\n\n" for key in "ABCD")
    (tmp_path / "rig.mat").write_text(text)
    assert ot.load_plant(tmp_path / "rig.mat").D[0, 0] == 5


@needs_shared
def test_objects_as_matlab_saved_them():
    def load(kind):
        return ot.load_plant(SHARED / f"matfiles/user_{kind}.mat")

    assert np.isclose(load("idss")(S), 4.929644675 / S**2)
    assert (load("idtf").input_labels, load("idtf").output_labels) == (["u1"], ["y1"])
    assert np.isclose(load("idtf")(S), 9.353738588 / np.polyval([1, 0.5359759713, 10088.33978], S))
    right = -426857.0703 / np.polyval([1, 346.550548, -5217.945789, -819366.1053], S)
    assert np.isclose(load("tf")(S), right)
    with pytest.warns(UserWarning, match="noise model"):
        plant = load("idproc")
    assert np.isclose(plant(S), 5 / (S * (1 + 0.01604386337 * S) * (1 + 1.741007434 * S)))
    with pytest.raises(ValueError, match="nonlinear grey-box"):
        load("idnlgrey")
