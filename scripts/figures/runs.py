"""Gallery pictures that are the product's own plots."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from matplotlib.figure import Figure
from PIL import Image

import obsdesign

CONFIGS = Path(__file__).resolve().parents[2] / "configs"

SPRING = {
    "kind": "sporadic",
    "plant": {
        "A": [[0, 1], [-1, 0]],
        "G": [[0], [1]],
        "C": [[1, 0]],
        "states": ["position", "speed"],
        "tolerance": {"A": [[0, 0], [0.1, 0]]},
    },
    "timing": {"interval": [0.2, 0.5]},
    "bounds": {"process": 0.05, "measurement": 0.02, "state": [1, 1]},
}
DISCRETE = {
    "kind": "sporadic",
    "plant": {"dt": 0.01, "A": [[0.98, 0.12], [-0.12, 0.98]], "C": [[1, 0]]},
    "timing": {"interval": 0.01, "max_dropouts": 3},
    "goal": {"decay_rate": 10},
}


def config(name: str, without: str = "") -> dict[str, Any]:
    spec = yaml.safe_load((CONFIGS / f"{name}.yaml").read_text())
    return {key: value for key, value in spec.items() if key != without}


def stored(name: str) -> Path:
    return CONFIGS / "gains" / f"{name}.gains.yaml"


def simulated(source: Any, **options: Any) -> Figure:
    """What `simulate --plot` draws."""
    return obsdesign.simulate(source, **options).plot()


def discrete() -> Figure:
    """Dots mark the steps, which the product's plot joins by lines."""
    figure = simulated(DISCRETE, duration=0.5)
    for line in figure.axes[0].get_lines():
        if line.get_linestyle() == "-":
            line.set(linestyle="", marker=".")
    return figure


def clock_drift() -> Figure:
    """Without the config's own scenario, which is the paper's, the run is drawn inside its proven peaks."""
    return simulated(config("oscillator-clock-drift", without="simulation"), duration=30)


def ship_log(gaps: list[float], seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, true states and noisy positions for configs/ship.yaml, drawn with the noise that it states."""
    spec: Any = obsdesign.load(CONFIGS / "ship.yaml")
    plant, rng = spec.sensed(None), np.random.default_rng(seed)
    (sensor,), discretised = plant.sensors, plant.discretised()
    states = [np.array([0.0, 0.0, 4.0, 3.0])]
    for gap in gaps:
        flow, noise = discretised.at(gap)[:2]
        states.append(rng.multivariate_normal(flow @ states[-1], noise))
    errors = rng.multivariate_normal(np.zeros(2), sensor.R, len(states))
    return np.cumsum([0.0, *gaps]), np.array(states), np.array(states) @ sensor.C.T + errors


def recorded() -> Image.Image:
    """What `run --std --gate 5 --plot` draws for a log with one outlier and one outage."""
    gaps = np.random.default_rng(0).uniform(2, 11, 80).tolist()
    gaps[50] = 40
    times, _, positions = ship_log(gaps)
    positions[25, 0] += 600
    with tempfile.TemporaryDirectory() as folder:
        log, plot = Path(folder, "track.csv"), Path(folder, "track.png")
        np.savetxt(log, np.column_stack([times, positions]), "%.2f", ",", header="time,east,north", comments="")
        obsdesign.run(stored("ship"), log, std=True, gate=5, plot=plot)
        return Image.open(plot).convert("RGB")
