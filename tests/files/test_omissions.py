"""`load_plant` says what it leaves out of a struct and of a filter's export."""

import control as ct
import pytest
import scipy.io

import obstoolbox as ot

TANK = ct.nlsys(lambda t, x, u, params: u - x**0.5, states=1, inputs=1)


@pytest.mark.parametrize("field", ["delay", "Td", "DeadTime"])
def test_a_field_that_may_be_a_delay_is_named(tmp_path, field):
    matrices = {"A": -1.0, "B": 1.0, "C": 1.0}
    scipy.io.savemat(path := tmp_path / "rig.mat", {"rig": matrices | {field: 0.3}})
    with pytest.warns(UserWarning, match=f"rig.{field} is left out"):
        assert ot.load_plant(path).A == -1
    scipy.io.savemat(path, {"rig": matrices | {field: 0.0}})
    assert ot.load_plant(path).A == -1


def test_the_export_of_a_filter_gives_its_plant_and_says_so(tmp_path):
    path = ot.export_mat(ot.kalman_filter(([[-2]], [[1]], [[1]]), 1, 1), tmp_path / "filter")
    with pytest.warns(UserWarning, match="this is its plant"):
        assert ot.load_plant(path).A == -2
    assert ot.load_plant(path, "design.plant").A == -2
    ot.export_mat(ot.kalman_filter(ot.linearize(TANK, 4, 2), 1, 1), path)
    with pytest.warns(UserWarning, match="deviations from design.operating_point"):
        assert ot.load_plant(path, "design.plant").A == -0.25


def test_the_export_of_a_nonlinear_filter_is_refused_by_name(tmp_path):
    path = ot.export_mat(ot.extended_kalman_filter(TANK, 1, 1, x0=4, P0=1), tmp_path / "filter")
    with pytest.raises(ValueError, match=r"export of a design .* more than its matrices"):
        ot.load_plant(path)
