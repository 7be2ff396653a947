"""The Kalman filter on a factor S of its covariance S Sᵀ, which no rounding can make indefinite."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...numerics.exponential import Flow
from ...numerics.linear import Matrix, square_root
from ...simulation.kalman import KalmanFilter
from ...simulation.portable import Program
from ..c_text import Precision, lines
from ..flow import REACH, nilpotent_terms, tick_for
from ..templates import filled
from . import sensors

_NODES = 6  # of Gauss's rule for the noise: on a step of norm 1/4 its error is below 1e-15


def _noise(observer: KalmanFilter, precision: Precision) -> dict[str, Any]:
    """Factors of the noise for steps that double up to the top. A rest, or any step of a polynomial flow, is left."""
    plant, rungs, motion = observer.plant, list[Matrix](), observer.plant.discretised()
    terms = None if plant.dt else nilpotent_terms(plant.A)
    step = tick = plant.dt or tick_for(Flow(plant.A).speed, plant.time)
    while not terms and (not rungs or step < 2 * REACH * plant.time):
        if not np.abs(Q := motion.at(step)[1]).max() < precision.largest:
            break
        rungs, step = [*rungs, square_root(Q)], 2 * step
    nodes, weights = np.polynomial.legendre.leggauss(len(terms) if terms else _NODES)
    sources = (root := square_root(plant.W))[:, np.abs(root).max(axis=0) > 0]
    counts = {"RUNGS": len(rungs), "NODES": 0 if plant.dt else len(nodes), "SOURCES": sources.shape[1]}
    tables = {
        "noise_rungs": np.array(rungs, dtype=float),
        "sources": sources,
        "nodes": (nodes + 1) / 2,
        "weights": weights / 2,
    }
    return counts | tables | {"noise_top": step / 2, "noise_tick": tick, "half_step": plant.time_base.step / 2}


def program(observer: KalmanFilter, precision: Precision) -> Program:
    assert observer.P0 is not None
    widest, n = max(len(sensor.C) for sensor in observer.sensors), len(observer.P0)
    noises = np.array([np.pad(own.R, (0, widest - len(own.R))) for own in observer.sensors])
    constants = sensors.constants(observer) | _noise(observer, precision)
    constants |= {"WIDEST_SENSOR": widest, "sensor_R": noises, "first_S": square_root(observer.P0)}
    constants |= {"plant_A": observer.plant.A, "plant_W": observer.plant.W}
    fields = lines([f"real S[{n}][{n}]; /* the covariance of the error is S times its transpose */"])
    c = sensors.outputs_in_c(observer, precision) + filled("laws/kalman.c.in")
    return Program(
        sensors.shape(observer), constants, fields, c, filled("laws/outputs.py.in") + filled("laws/kalman.py.in")
    )
