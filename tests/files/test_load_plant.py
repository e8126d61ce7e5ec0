"""Plants from files. All but the public samples are written here."""

import gzip
import pickle
import struct
import zipfile

import control as ct
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import obstoolbox as ot
from obstoolbox.files.plants.matlab import import_matio
from tests import plants
from tests.plants import SHARED, needs_shared

matio = import_matio()
MatlabObject, MatlabOpaque = matio.utils.matclass.MatlabObject, matio.utils.matclass.MatlabOpaque

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

A, B, C = np.array([[0.0, 1], [-2, -3]]), np.array([[0.0], [1]]), np.array([[1.0, 0]])
ABC = {"A": A, "B": B, "C": C}
EMPTY = np.zeros((0, 0))


def save(folder, variables, version="v7"):
    path = folder / f"plant.{'npz' if version == 'npz' else 'mat'}"
    if version == "npz":
        np.savez_compressed(path, **variables)
    elif version in ("v4", "v5"):
        scipy.io.savemat(path, variables, format=version[1])
    else:
        matio.save_to_mat(path, variables, version=version)
    return path


def cell(*items):
    array = np.empty((len(items), 1), object)
    for k, item in enumerate(items):
        array[k, 0] = item
    return array


def ss_object(e=EMPTY, Ts=0.0, delay=(), **properties):
    """The layout in which MATLAB saves an ss object."""
    delays = {"Input": np.zeros((1, 1)), "Output": np.zeros((1, 1)), "Internal": np.zeros((0, 1))}
    data = {"a": A, "b": B, "c": C, "d": np.zeros((1, 1)), "e": e, "Ts": np.array([[Ts]])}
    data |= {"StateName": cell("cart.x", ""), "Delay": delays | dict(delay)}
    properties |= {"Data_": MatlabOpaque(data, "ltipack.ssdata"), "InputName_": cell("force")}
    return MatlabOpaque(properties, "ss")


def assert_is_the_plant(plant, dt=0):
    assert isinstance(plant, ct.StateSpace)
    for found, expected in zip(ct.ssdata(plant), (A, B, C, [[0.0]]), strict=True):
        assert_array_equal(found, expected, strict=True)
    assert plant.dt == dt
    assert (plant.dt is True) == (dt is True)


@pytest.mark.parametrize("version", ["v4", "v5", "v7", "v7.3", "npz"])
def test_versions_with_sparse_and_integer_matrices(tmp_path, version):
    sparse = A if version == "npz" else scipy.sparse.csc_array(A)
    variables = {"A": sparse, "B": B.astype("i2"), "C": C.astype("f4"), "Ts": 0.5, "w": np.ones(9)}
    assert_is_the_plant(ot.load_plant(save(tmp_path, variables, version)), 0.5)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_structs_at_any_depth_in_either_case(tmp_path, version):
    model = {"a": A, "b": B, "c": C, "d": EMPTY, "e": np.eye(2), "Ts": -1.0, "OutputName": "pos"}
    plant = ot.load_plant(save(tmp_path, {"rig": {"models": cell(1.0, model)}}, version))
    assert_is_the_plant(plant, True)
    assert plant.output_labels == ["pos"]


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_ss_and_dss_objects(tmp_path, version):
    E = np.diag([1.0, 0])
    path = save(tmp_path, {"sys": ss_object(Ts=0.1), "dae": ss_object(E)}, version)
    plant, dae = ot.load_plant(path, "sys"), ot.load_plant(path, "dae")
    assert_is_the_plant(plant, 0.1)
    assert (plant.input_labels, plant.state_labels) == (["force"], ["cart_x", "x[1]"])
    assert_array_equal(dae.E, E)
    assert dae.input_labels == ["force"]


def test_an_object_of_the_old_kind(tmp_path):
    def record(kind, **fields):
        array = np.empty((1, 1), [(key, object) for key in fields])
        array[0, 0] = tuple(fields.values())
        return MatlabObject(array, kind)

    lti = record("lti", tsam=0.25, inname=cell("force"))
    plant = ot.load_plant(save(tmp_path, {"sys": record("ss", a=A, b=B, c=C, lti=lti)}))
    assert_is_the_plant(plant, 0.25)
    assert plant.input_labels == ["force"]


@pytest.mark.parametrize("where", ["Input", "Output", "Internal"])
def test_delays_are_refused_by_name(tmp_path, where):
    delayed = ss_object(delay={where: np.array([[0.3]])})
    for variables in ({"sys": delayed}, {"sys": delayed, **ABC}, {**ABC, f"{where}Delay": 0.3}):
        with pytest.raises(ValueError, match=rf"time delay \({where}Delay\)"):
            ot.load_plant(save(tmp_path, variables))


def test_candidates_that_differ_are_listed(tmp_path):
    path = save(tmp_path, {**ABC, "s": cell({**ABC, "Ts": 1.0}, {**ABC, "A": 2 * A})})
    with pytest.raises(ValueError, match=r"(?s)'s\{1\}'.*dt = 1.*'s\{2\}'.*'A' \(variables\)"):
        ot.load_plant(path)
    assert_is_the_plant(ot.load_plant(path, "A"))
    assert_is_the_plant(ot.load_plant(path, "s{1}"), 1)
    with pytest.raises(ValueError, match=r"no plant 'sys'; there are \['s"):
        ot.load_plant(path, "sys")


def test_candidates_that_agree_give_the_richest(tmp_path):
    plant = ot.load_plant(save(tmp_path, {**ABC, "sys": ss_object(Ts=0.1), "s": {"a": 3.0}}))
    assert_is_the_plant(plant, 0.1)
    assert plant.input_labels == ["force"]


def test_parameters_in_a_workspace_are_not_matrices(tmp_path):
    assert_is_the_plant(ot.load_plant(save(tmp_path, {**ABC, "a": 1.0, "b": 2.0, "e": 0.5})))
    assert ot.load_plant(save(tmp_path, {"A": A, "b": B, "c": C, "d": 2.0})).D == 2
    path = save(tmp_path, {**ABC, "d": 0.7})
    with pytest.raises(ValueError, match="pass D='d' or D=0"):
        ot.load_plant(path)
    assert ot.load_plant(path, D="d").D == 0.7
    path = save(tmp_path, {**ABC, "E": 2.1e11})
    with pytest.raises(ValueError, match=r"its E has shape \(1, 1\).* E=None"):
        ot.load_plant(path)
    assert_is_the_plant(ot.load_plant(path, E=None))


def test_a_sample_time_that_may_belong_to_other_matrices(tmp_path):
    path = save(tmp_path, {**ABC, "Ad": 2 * A, "Ts": 0.1})
    with pytest.warns(UserWarning, match="may belong to other matrices"):
        ot.load_plant(path)
    assert_is_the_plant(ot.load_plant(path, dt=0))
    assert_array_equal(ot.load_plant(path, A="Ad", dt=0.1).A, 2 * A)


def test_another_unit_of_time_warns(tmp_path):
    with pytest.warns(UserWarning, match="unit of time is minutes"):
        ot.load_plant(save(tmp_path, {"sys": ss_object(TimeUnit_="minutes")}))


def test_overrides(tmp_path):
    path = save(tmp_path, {"A": A, "C": C, "D": 0.0, "OutputName": "position"})
    with pytest.raises(ValueError, match=r"no B; .*B=\[\]"):
        ot.load_plant(path)
    assert ot.load_plant(path, B=[]).ninputs == 0
    plant = ot.load_plant(path, B=B, C=[0, 1], dt=2, states=["p", "v"])
    assert (plant.output_labels, plant.state_labels, plant.dt) == (["y[0]"], ["p", "v"], 2)
    with pytest.raises(TypeError, match="cannot override 'Ts'"):
        ot.load_plant(path, Ts=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": A * 1j}, "A must be real"),
        ({"B": B * np.nan}, "B must be finite"),
        ({"C": "text"}, "C is not a matrix"),
        ({"C": np.ones((1, 3))}, "C must have 2 columns"),
        ({"Ts": 0.1, "dt": 0.2}, "more than one sample time"),
        ({"Ts": np.ones(3)}, "not a sample time"),
    ],
)
def test_bad_content(tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        ot.load_plant(save(tmp_path, ABC | change))


OCTAVE = """\
# Created by Octave 7.3.0
# name: note
# type: string
# elements: 1
# length: 13
a
# name: D
b


# name: f
# type: function handle
@<anonymous>
@(x) x + Ts
# length: 1
# name: Ts
# type: scalar
9


# name: sys
# type: scalar struct
# ndims: 2
 1 1
# length: 5
# name: A
# type: sparse matrix
# nnz: 3
# rows: 2
# columns: 2
2 1 -2
1 2 1
2 2 -3


# name: B
# type: int16 matrix
# ndims: 2
 2 1
  0
  1


# name: C
# type: matrix
# rows: 1
# columns: 2
 1 0


# name: E
# type: diagonal matrix
# rows: 2
# columns: 2
1
1


# name: InputName
# type: cell
# rows: 1
# columns: 1
# name: <cell-element>
# type: sq_string
# elements: 1
# length: 5
siła


"""
RESAVED = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "percent": lambda text: text.replace("#", "%").encode(),
    "trimmed": lambda text: text.replace("\n\n\n", "\n").rstrip().encode(),
    "zipped": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("form", RESAVED)
def test_octave_text(tmp_path, form):
    (tmp_path / "plant").write_bytes(RESAVED[form](OCTAVE))
    plant = ot.load_plant(tmp_path / "plant")
    assert_is_the_plant(plant)
    assert plant.input_labels == ["siła"]


def test_names_in_a_code_page_are_not_guessed(tmp_path):
    (tmp_path / "plant").write_bytes(OCTAVE.encode("cp1250"))
    with pytest.warns(UserWarning, match="not stored as UTF-8"):
        assert_is_the_plant(ot.load_plant(tmp_path / "plant"))


@pytest.mark.parametrize(
    ("variable", "expected"),
    [
        ("double_range\n# base, limit, increment\n3 4.5 1", [[3, 4]]),
        ("permutation matrix\n# size: 2\n# orient: c\n2\n1", [[0, 1], [1, 0]]),
        ("global bool matrix\n# rows: 2\n# columns: 2\n 1 1\n 0 1", [[1, 1], [0, 1]]),
        ("int8 matrix\n# ndims: 2\n 2 2\n 1\n 2\n 3\n 4", [[1, 3], [2, 4]]),
        ("complex matrix\n# rows: 1\n# columns: 2\n (1,0) (2,0)", [[1, 2]]),
    ],
)
def test_octave_types(tmp_path, variable, expected):
    (tmp_path / "c.txt").write_text(f"# name: C\n# type: {variable}\n")
    assert_array_equal(ot.load_plant(tmp_path / "c.txt", A=A, B=B).C, expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"1 2\n3 4\n", "not a MATLAB, Octave or .npz file"),
        (b"Octave-1-L\0\1", "save -v7"),
        (pickle.dumps(ABC), "pickle"),
        (OCTAVE.replace(" 1 0", " 1").encode(), "C at line 44: 1 numbers where there should be 2"),
        (OCTAVE.replace("-2", "-2,5").encode(), "'-2,5' is not a number"),
        (OCTAVE[:400].encode(), "damaged or cut short"),
    ],
    ids=range(7),
)
def test_files_that_are_not_read(tmp_path, content, message):
    (tmp_path / "plant.mat").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        ot.load_plant(tmp_path / "plant.mat")


@pytest.fixture(scope="module", params=["v4", "v5", "v7", "v7.3", "npz"])
def sound_file(request, tmp_path_factory):
    variables = ABC if request.param == "npz" else {**ABC, "A": scipy.sparse.csc_array(A)}
    variables = variables if request.param in ("v4", "npz") else {"sys": variables}
    path = save(tmp_path_factory.mktemp("damage"), variables, request.param)
    return path, path.read_bytes()


@settings(max_examples=60)
@given(place=st.integers(0, 10**6), byte=st.sampled_from([0, 8, 14, 255]))
def test_damage_never_gives_a_crash_or_another_class_of_error(sound_file, place, byte):
    path, content = sound_file
    at = place % len(content)
    path.write_bytes(content[: min(at, len(content) - 9)])
    with pytest.raises(ValueError, match="cannot"):
        ot.load_plant(path)
    path.write_bytes(content[:at] + bytes([byte]) + content[at + 1 :])
    try:
        outcome = ot.load_plant(path).nstates
    except ValueError as error:
        outcome = str(error)
    assert outcome == 2 or str(path) in outcome


def test_damage_that_crashes_or_hangs_the_readers_underneath(tmp_path):
    path = save(tmp_path, ABC, "v5")
    doubles = struct.pack("=2I", 9, A.nbytes)
    path.write_bytes(path.read_bytes().replace(doubles, struct.pack("=2I", 8, A.nbytes)))
    with pytest.raises(ValueError, match="wrong elements"):
        ot.load_plant(path)
    path = save(tmp_path, {"sys": ABC}, "v7.3")
    content = bytearray(path.read_bytes())
    heap = content.index(b"GCOL")
    content[heap + 16 : heap + 32] = bytes(16)
    path.write_bytes(content)
    with pytest.raises(ValueError, match="heap"):
        ot.load_plant(path)


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


def test_nothing_is_unpickled(tmp_path):
    tripwire = np.array([Tripwire()])
    assert_is_the_plant(ot.load_plant(save(tmp_path, {**ABC, "extra": tripwire}, "npz")))
    with pytest.raises(ValueError, match="never loaded"):
        ot.load_plant(save(tmp_path, {**ABC, "A": tripwire}, "npz"))


def test_links_to_other_files_are_not_followed(tmp_path):
    path = save(tmp_path, {"B": B, "C": C}, "v7.3")
    with h5py.File(path, "a") as file:
        file["A"] = h5py.ExternalLink(str(tmp_path / "other.mat"), "A")
    with pytest.raises(ValueError, match="links are not followed"):
        ot.load_plant(path)


def test_a_huge_model_is_refused_from_its_header(tmp_path):
    n = 10**5  # 80 GB when dense

    def refused(path):
        with pytest.raises(ValueError, match=f"{n} states, past the limit"):
            ot.load_plant(path)

    refused(save(tmp_path, {"sys": {**ABC, "A": scipy.sparse.eye_array(n, format="csc")}}))
    with h5py.File(path := save(tmp_path, {"B": B, "C": C}, "v7.3"), "a") as file:
        file.create_dataset("A", (n, n), float, chunks=True).attrs["MATLAB_class"] = np.bytes_(
            "double"
        )
    refused(path)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("A.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (n, n)}
        np.lib.format.write_array_header_1_0(file, header)
    refused(tmp_path / "a.npz")
    (tmp_path / "a.txt").write_text(f"# name: A\n# type: matrix\n# rows: {n}\n# columns: {n}\n")
    refused(tmp_path / "a.txt")


@needs_shared
@pytest.mark.parametrize(
    ("file", "overrides", "sizes", "dt", "has_E"),
    [
        ("building", {}, (48, 1, 1), 0, False),
        ("pde", {}, (84, 1, 1), 0, False),
        ("tline_bigendian", {}, (256, 2, 2), 0, True),
        ("mna1", {"C": np.eye(9, 578)}, (578, 9, 9), 0, True),
        ("mass_spring_g600", {"D": 0}, (1201, 1, 3), 0, True),
        ("user_ss_quadcopter", {}, (12, 4, 12), 0, False),
        ("user_workspace_with_ss", {}, (8, 2, 2), 0, False),
        ("octave_v7", {}, (2, 1, 1), 0, False),
        ("octave_text", {}, (2, 1, 1), 0, False),
        ("octave_struct", {}, (2, 1, 1), 0.1, False),
    ],
)
def test_public_files(file, overrides, sizes, dt, has_E):
    path = SHARED / "matfiles" / f"{file}.mat"
    plant = ot.load_plant(path, **overrides)
    assert (plant.nstates, plant.ninputs, plant.noutputs) == sizes
    assert (plant.dt, hasattr(plant, "E"), plant.A.dtype) == (dt, has_E, np.float64)
    if file == "user_ss_quadcopter":
        assert plant.input_labels[0] == "Control Action(1,1)"
        assert (plant.output_labels[11], plant.state_labels[3]) == (
            "Simulator/Mux(12)",
            "p,q,r (1)",
        )
    elif file not in ("octave_text", "octave_struct"):
        for key, M in scipy.io.loadmat(path, variable_names=["A", "B", "E"]).items():
            if key in "ABE":
                assert_array_equal(getattr(plant, key), scipy.sparse.coo_array(M * 1.0).toarray())


@needs_shared
@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("mna1", "it has no C"),
        ("mass_spring_g600", r"its D has shape \(600, 600\)"),
        ("user_v73_rnn", r"bias \(2 x 1\), kernel \(2 x 40\), recurrent_kernel"),
    ],
)
def test_public_files_that_are_refused(file, message):
    with pytest.raises(ValueError, match=message):
        ot.load_plant(SHARED / "matfiles" / f"{file}.mat")


@pytest.mark.parametrize("name", plants.names(most_states=60))
def test_benchmark_plants(name):
    plant, stored = ot.load_plant(plants.path(name)), plants.matrices(name)
    for key in stored:
        assert_array_equal(getattr(plant, key), stored[key])


def test_flat_arrays_as_scipy_saves_them(tmp_path):
    plant = ot.load_plant(save(tmp_path, {"A": A, "B": B[:, 0], "C": C[0]}, "v5"))
    assert_array_equal(plant.B, B)


def test_a_loose_sample_time_beside_a_struct(tmp_path):
    path = save(tmp_path, {"model": ABC, "Ts": 0.1}, "v5")
    with pytest.warns(UserWarning, match="model is read as continuous.* Ts"):
        assert ot.load_plant(path).dt == 0
    assert ot.load_plant(path, dt=0.1).dt == 0.1
