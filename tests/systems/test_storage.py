"""Designs and plants pickle and copy whole, and old pickles keep opening."""

import copy
import io
import pickle
import subprocess
import sys

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import obstoolbox as ot
from obstoolbox.systems.storage import FORMAT_VERSION, Storable, restore
from tests.systems import stored


class PlainUnpickler(pickle.Unpickler):
    """Refuses a pickle that depends on where a class lives, ours or python-control's."""

    def find_class(self, module, name):
        users = {(stored.__name__, "spring"), (stored.__name__, "swing")}
        allowed = {("obstoolbox.systems.storage", "restore"), *users}
        assert (module, name) in allowed or module.split(".")[0] in ("numpy", "builtins")
        return super().find_class(module, name)


WAYS = {
    "pickle": lambda value: PlainUnpickler(io.BytesIO(pickle.dumps(value))).load(),
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
}


@pytest.fixture(scope="module", params=stored.DESIGNS)
def design(request):
    return stored.DESIGNS[request.param]()


def assert_same(found, expected, where):
    """Every attribute, public or not, but for functions and private caches."""
    if isinstance(expected, Storable | ct.InputOutputSystem):
        assert type(found) is type(expected), where
        for key, value in vars(expected).items():
            if not (key.startswith("_") and isinstance(value, dict)):
                assert_same(getattr(found, key), value, f"{where}.{key}")
    elif isinstance(expected, np.ndarray | float):
        assert_array_equal(found, expected, where)
    elif isinstance(expected, tuple | list):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair, where)
    elif isinstance(expected, str | int | dict | None):
        assert found == expected, where


@pytest.mark.parametrize("way", WAYS)
def test_designs_come_back_whole(design, way):
    twin = WAYS[way](design)
    assert_same(twin, design, "design")
    assert (str(twin), repr(twin)) == (str(design), repr(design))
    assert_array_equal(stored.estimates(twin), stored.estimates(design))
    assert ot.verify(twin)
    assert ot.compare({"twin": twin}).equals(ot.compare({"twin": design}))


def test_a_deep_copy_shares_nothing(design):
    def plant_data():
        return copy.deepcopy(design.plant.A if hasattr(design.plant, "A") else design.plant.params)

    twin, before = copy.deepcopy(design), (stored.estimates(design), plant_data())
    if not hasattr(twin.plant, "A"):
        twin.plant.params["gravity"] += 1
    for system in (twin, twin.plant):
        for M in (getattr(system, key) for key in "ABCD" if hasattr(system, key)):
            if M.flags.writeable:
                M += 1
    assert_array_equal(stored.estimates(design), before[0])
    np.testing.assert_equal(plant_data(), before[1])


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("make", [stored.descriptor, stored.lipschitz, stored.fractional])
def test_plants_and_their_reports_come_back_whole(make, way):
    plant = make()
    assert_same(WAYS[way](plant), plant, "plant")
    report = ot.observability(plant)
    assert_same(WAYS[way](report), report, "observability")


def test_later_names_and_a_plant_without_inputs_are_kept():
    design = ot.luenberger_observer(([[-1]], None, [[1]]))
    design.update_names(name="filter", inputs="sensor", outputs="level")
    twin = WAYS["pickle"](design)
    assert (twin.name, twin.input_labels, twin.output_labels) == ("filter", ["sensor"], ["level"])
    assert twin.plant.B.shape == (1, 0)


def test_the_copy_method_of_python_control_gives_a_design(design):
    twin = design.copy("twin")
    assert (twin.name, type(twin)) == ("twin", type(design))
    assert_array_equal(stored.estimates(twin), stored.estimates(design))


def test_every_family_has_a_pickle_of_the_present_format():
    folder = stored.FOLDER / f"format-{FORMAT_VERSION}"
    assert {path.stem for path in folder.glob("*.pickle")} == set(stored.DESIGNS)


@pytest.mark.parametrize(
    "path", sorted(stored.FOLDER.glob("*/*.pickle")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_stored_pickles_still_open(path):
    design, expected = PlainUnpickler(io.BytesIO(path.read_bytes())).load()
    assert_allclose(stored.estimates(design), expected, rtol=1e-9, atol=1e-9)
    assert design.certificate
    assert ot.verify(design)
    assert design.input_labels == ["pos", "temp", "force"]


@pytest.mark.parametrize(("version", "tag"), [(FORMAT_VERSION + 1, "check"), (1, "a later kind")])
def test_a_pickle_from_the_future_is_refused(version, tag):
    with pytest.raises(ValueError, match="newer obstoolbox"):
        restore(version, tag, {}, None)


def test_a_pickle_opens_in_a_program_that_has_imported_nothing():
    design = ot.lipschitz_observer(ot.with_disturbance(stored.lipschitz(), [0]))
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).order)"
    output = subprocess.check_output(
        [sys.executable, "-c", code], input=pickle.dumps(design), cwd=stored.FOLDER.parents[2]
    )
    assert int(output) == design.order == 4
