"""A family written outside the packages, by the documented interfaces alone, meets every tool."""

import copy
import pickle

import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import blocks
import obstoolbox as ot

DT, Q, R = 0.05, 1e-4 * np.eye(2), 1e-3 * np.eye(1)
T = DT * np.arange(121)
X0, FEEDBACK = [0.6, 0], [[1, 2]]


def swing(t, x, u, params):
    return x + DT * np.array([x[1], u[0] - np.sin(x[0]) - 0.2 * x[1]])


def sense(t, x, u, params):
    return x[:1] + 0.1 * x[:1] ** 3


def pendulum(dt=DT):
    return ct.nlsys(swing, sense, states=["angle", "rate"], inputs="torque", outputs="level", dt=dt)


def slope(function, x):
    return np.transpose([(function(x + h) - function(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))])


class Filtering(ot.RecursiveRunner):
    def __init__(self, plant, state):
        n = plant.nstates
        self.plant, self.estimate, self.covariance = plant, state[:n], state[n:].reshape(n, n)

    def predict(self, start, stop, u):
        F = slope(lambda x: self.plant.dynamics(start, x, u), self.estimate)
        self.estimate = self.plant.dynamics(start, self.estimate, u)
        self.covariance = F @ self.covariance @ F.T + Q

    def correct(self, time, y, u):
        if abs(y[0]) > 100:
            raise ValueError("the sensor is out of range")
        P, H = self.covariance, slope(lambda x: self.plant.output(time, x, u), self.estimate)
        gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
        self.innovation = y - self.plant.output(time, self.estimate, u)
        self.estimate, self.covariance = self.estimate + gain @ self.innovation, P - gain @ H @ P


class ToyFilter(ot.ObserverDesign, ct.NonlinearIOSystem, tag="toy filter"):
    """An extended Kalman filter. Its state is the predicted x, and then its covariance."""

    method = "toy EKF"

    def __init__(self, plant):
        self.plant, n = plant, plant.nstates
        names = self._names(n + n * n)
        ct.NonlinearIOSystem.__init__(self, self.update, self.read, dt=plant.dt, **names)
        self.certificate = self._certify(plant)

    def corrected(self, t, z, signals):
        runner = Filtering(self.plant, z)
        runner.correct(t, signals[:1], signals[1:])
        return runner

    def read(self, t, z, signals, params):
        return self.corrected(t, z, signals).estimate

    def update(self, t, z, signals, params):
        runner = self.corrected(t, z, signals)
        runner.predict(t, t + DT, signals[1:])
        return np.r_[runner.estimate, runner.covariance.ravel()]

    def _state_from_plant(self, x):
        return np.r_[x, np.eye(len(x)).ravel()]

    def _certify(self, plant):
        x, u = np.array([0.3, -0.2]), np.ones(1)
        gap = np.abs(plant.dynamics(0, x, u) - self.plant.dynamics(0, x, u)).max()
        return ot.Certificate((ot.Check("model", gap, 1e-9, "the difference of the models"),))

    def _figures(self, weight=None):
        return {"process_noise": np.trace(Q)}

    def _runner(self, state):
        return Filtering(self.plant, state)

    def _arguments(self):
        return {"plant": self.plant}


@pytest.fixture(scope="module")
def ekf():
    return ToyFilter(pendulum())


@pytest.fixture(scope="module")
def linear():
    return ot.luenberger_observer(pendulum().linearize([0, 0], 0, copy_names=True), [0.7, 0.8])


@pytest.fixture(scope="module")
def run(ekf):
    return ot.simulate(ekf, T, np.sin, x0=X0)


def test_the_defaults(ekf):
    assert_array_equal(ekf.functional, np.eye(2))
    assert (ekf.known_inputs, ekf.gain, ekf.order) == ((0,), None, 6)
    assert len(ekf.error_poles) == len(ekf.fixed_poles) == 0
    assert ekf.input_labels == ["level", "torque"]
    assert ekf.output_labels == ["angle_hat", "rate_hat"]


def test_verify(ekf, linear):
    assert ot.verify(ekf)
    assert ot.verify(ekf, pendulum())
    assert [check.name for check in ot.verify(ekf, linear.plant).failures] == ["model"]
    with pytest.raises(ValueError, match="they must agree"):
        ot.verify(ekf, pendulum(dt=1))
    with pytest.raises(TypeError, match="cannot treat a descriptor plant"):
        ot.verify(ekf, ot.dss(linear.plant))


def test_simulate_agrees_with_python_control(ekf, run):
    response = ct.input_output_response(ekf.plant, T, np.sin(T), X0)
    assert_allclose(run.x, response.states, atol=1e-12)
    assert np.abs(run.error[:, 1]).max() > 1e-2
    assert np.abs(run.error[:, -1]).max() < 1e-4


def test_estimate_and_stream_agree_with_simulate(ekf, run):
    log = pd.DataFrame({"time": T, "level": run.y[0], "torque": run.u[0]})
    assert_allclose(ekf.estimate(log).T, run.estimate, atol=1e-8)
    stream = ekf.stream()
    for k in range(10):
        ahead = stream.preview(run.y[:, k], run.u[:, k])
        assert_array_equal(stream.step(run.y[:, k], run.u[:, k]), ahead)
    rest = stream.estimate(run.y[:, 10:], run.u[:, 10:])
    assert_allclose(rest, run.estimate[:, 10:], atol=1e-8)


def test_a_missing_measurement_is_predicted(ekf, run):
    estimates = ekf.estimate(np.where(T[5] == T, np.nan, run.y), run.u)
    assert_allclose(estimates[:, 5], swing(0, estimates[:, 4], run.u[:, 4], None))


def test_a_failed_chunk_leaves_the_stream_as_it_was(ekf, run):
    stream = ekf.stream()
    with pytest.raises(ValueError, match="out of range"):
        stream.estimate([0.1, 0.2, 1000], 0)
    assert_allclose(stream.estimate(run.y, run.u), run.estimate, atol=1e-8)


def test_an_unknown_option(ekf):
    with pytest.raises(TypeError, match="no option 'tol' for a ToyFilter"):
        ekf.stream(tol=1e-3)


def test_compare_shows_its_own_figure(ekf, linear, run):
    table = ot.compare({"ekf": ekf, "linear": linear}, T, U=np.sin, x0=X0)
    assert list(table.columns[-4:]) == ["residual", "process_noise", "rms_error", "peak_error"]
    assert table.loc["ekf", "process_noise"] == np.trace(Q)
    assert table.loc["ekf", "rms_error"] == pytest.approx(run.metrics()["rms_error"])
    assert np.isnan([table.loc["ekf", "decay_rate"], table.loc["linear", "process_noise"]]).all()


def test_plot_errors(ekf, run):
    (line,) = ot.plot_errors([ekf], T, U=np.sin, x0=X0).axes[0].lines
    assert_allclose(line.get_ydata(), np.linalg.norm(run.error, axis=0))


def test_on_a_linear_plant_it_tracks_and_shares_a_plot_of_poles(linear):
    ekf = ToyFilter(linear.plant)
    loop = blocks.closed_loop(linear.plant, ekf, FEEDBACK, track=True, reference=1)
    assert loop.simulate(2 * T)["y"][0, -1] == pytest.approx(1, abs=1e-3)
    legend = ot.plot_poles([linear, ekf]).axes[0].get_legend()
    assert legend.get_texts()[-1].get_text() == "toy EKF (no poles)"


@pytest.mark.parametrize(
    ("tool", "words"),
    [
        (lambda ekf, path: ot.plot_poles(ekf), "has no error poles"),
        (ot.export_mat, "offers no matrices"),
        (ot.export_c, "offers no code"),
        (lambda ekf, path: blocks.closed_loop(ekf.plant, ekf, FEEDBACK, track=True), "nonlinear"),
    ],
)
def test_a_tool_that_does_not_apply_says_why(ekf, tmp_path, tool, words):
    with pytest.raises(ValueError, match=words):
        tool(ekf, tmp_path / "filter")
    assert not list(tmp_path.iterdir())


def test_its_loop_has_the_poles_of_the_linearised_feedback(ekf, linear):
    loop, model = blocks.closed_loop(ekf.plant, ekf, FEEDBACK), linear.plant
    poles = loop.poles().query("part == 'controller'")["pole"]
    expected = np.linalg.eigvals(model.A - model.B @ FEEDBACK)
    assert_allclose(np.sort_complex(poles), np.sort_complex(expected), atol=1e-5)
    assert loop.margins()["stable"].all()


def test_a_family_may_offer_its_own_variables(tmp_path):
    class Exported(ToyFilter):
        def _variables(self):
            return {"Q": Q, "design": {"equation": "an extended Kalman filter"}}

    saved = scipy.io.loadmat(ot.export_mat(Exported(pendulum()), tmp_path / "filter"))
    assert_array_equal(saved["Q"], Q)
    assert saved["Ts"] == DT


@pytest.mark.parametrize("again", [lambda ekf: pickle.loads(pickle.dumps(ekf)), copy.deepcopy])
def test_pickling_and_copying(ekf, run, again):
    assert_allclose(again(ekf).estimate(run.y, run.u), run.estimate, atol=1e-8)


def test_a_design_without_a_tag_refuses_to_be_stored():
    class Untagged(ot.ObserverDesign):
        pass

    with pytest.raises(TypeError, match="tag="):
        pickle.dumps(Untagged())


def test_printing(ekf):
    for text in str(ekf), ekf._repr_html_():
        assert "toy EKF" in text
        assert "passed (model)" in text


def test_in_a_diagram_with_both_monitors(ekf):
    diagram = blocks.Diagram()
    u = diagram.add(blocks.Constant(0.3))
    plant, observer = diagram.add(blocks.Plant(ekf.plant, X0)), diagram.add(blocks.Observer(ekf))
    errors = diagram.add(blocks.ErrorMonitor(ekf))
    residual = diagram.add(blocks.ResidualMonitor(ekf, 0.01, start=1))
    for source, targets in [
        (u.y, [plant.u, observer.u, residual.u]),
        (plant.y, [observer.y, residual.y]),
        (plant.x, [errors.x]),
        (observer.estimate, [errors.estimate, residual.estimate]),
    ]:
        for target in targets:
            diagram.connect(source, target)
    result, alone = diagram.simulate(T), ot.simulate(ekf, T, 0.3, x0=X0)
    assert_allclose(result[errors.error], alone.error, atol=1e-8)
    expected = alone.y - sense(0, alone.estimate, 0, None)
    assert_allclose(result[residual.residual], expected, atol=1e-8)
    assert not result[residual.alarm].any()


def test_the_closed_loop_is_the_recursion_written_out(ekf):
    result = blocks.closed_loop(ekf.plant, ekf, FEEDBACK, x0=X0).simulate(T)
    x, stream = np.array(X0, float), ekf.stream()
    for k in range(40):
        assert_allclose(result["x"][:, k], x, atol=1e-7)
        y = sense(0, x, 0, None)
        u = -(FEEDBACK @ stream.preview(y))
        stream.step(y, u)
        x = swing(0, x, u, None)


def test_compare_loops(ekf, linear):
    table = blocks.compare_loops(ekf.plant, {"ekf": ekf, "linear": linear}, FEEDBACK, T, x0=X0)
    alone = blocks.closed_loop(ekf.plant, ekf, FEEDBACK, x0=X0).simulate(T)["error"]
    assert table.loc["ekf", "peak_error"] == pytest.approx(np.linalg.norm(alone, axis=0).max())


def test_the_report_and_the_picture(ekf, linear, tmp_path):
    loop = blocks.closed_loop(ekf.plant, ekf, FEEDBACK, x0=X0)
    assert any("toy EKF" in text.get_text() for text in loop.draw().axes[0].texts)
    for options in {}, {"T": T[:20], "diagram": loop, "x0": X0}:
        page = blocks.html_report([ekf, linear], tmp_path / "page.html", **options).read_text()
        assert "toy EKF" in page
        assert "process_noise" in page.replace("<wbr>", "")
