"""A target that moves by a random walk in speed, with logs of it whose truth is known."""

import functools

import numpy as np

import obsdesign

PLANT = {"A": [[0, 1], [0, 0]], "states": ["position", "speed"]}


def tracker(method="fixed", process=0.1, **sensor):
    sensor = {"C": [[1, 0]], "interval": (0.5, 1.5), "noise": 4.0} | sensor
    return obsdesign.Sporadic(plant=PLANT, sensors={"gps": sensor}, noise={"process": [0, process]}, method=method)


@functools.cache
def designed(method="fixed", **sensor):
    result = obsdesign.design(tracker(method, **sensor))
    assert result.verdict == "proven", result
    return result


def motion(gap, process=0.1):
    return np.array([[1, gap], [0, 1]]), process * np.array([[gap**3 / 3, gap**2 / 2], [gap**2 / 2, gap]])


def track(gaps, process=0.1, std=2.0, seed=0):
    """Times, true states and samples."""
    rng, x, states = np.random.default_rng(seed), np.array([100.0, 3.0]), []
    for gap in gaps:
        F, Q = motion(gap, process)
        states.append(x := F @ x + (np.linalg.cholesky(Q) @ rng.standard_normal(2) if gap else 0))
    return np.cumsum(gaps), np.array(states), np.array(states)[:, 0] + std * rng.standard_normal(len(gaps))


def jittered(count, seed=0):
    return np.random.default_rng(seed + 100).uniform(0.5, 1.5, count)


def write(path, **columns):
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    lines = [",".join("" if x != x else str(x) for x in row) for row in rows]
    path.write_text("\n".join([",".join(columns), *lines]) + "\n")
    return path


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
