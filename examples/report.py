"""Write a page on three observers for a motor with a flexible shaft, and on the loop of one."""

import control as ct
import numpy as np

import blocks
import obstoolbox as ot

drive = ct.ss(
    [[0, 1, 0, 0], [-48.6, -1.25, 48.6, 0], [0, 0, 0, 1], [19.5, 0, -19.5, 0]],
    [[0], [21.6], [0], [0]],
    [[1, 0, 0, 0], [0, 0, 1, 0]],
    0,
    states=["motor_angle", "motor_speed", "load_angle", "load_speed"],
    inputs="voltage",
    outputs=["motor_encoder", "load_encoder"],
)
model = drive.sample(0.01)
K, _, _ = ct.dlqr(model, np.diag([1, 0.1, 20, 0.5]), 1)
designs = {
    "Luenberger": ot.luenberger_observer(model, decay=10),
    "Kalman": ot.kalman_observer(model, Q=0.05**2, R=0.002**2, G=np.eye(4)[:, [1, 3]]),
    "functional": ot.functional_observer(model, K, decay=10),
}

T = np.linspace(0, 3, 301)
scenario = {"x0": [0.1, 0, 0.2, 0], "measurement_noise": 0.002}
task = {"reference": blocks.Step(1, start=1), "track": "load_encoder", "saturation": 4}
page = blocks.html_report(
    designs,
    "output/report.html",
    T,
    title="Observers for the flexible drive",
    diagram=blocks.closed_loop(drive, designs["Kalman"], K, **task, **scenario),
    tables={
        "Each design in the loop": blocks.compare_loops(drive, designs, K, T, **task, **scenario)
    },
    **scenario,
)
print(f"saved {page}")
