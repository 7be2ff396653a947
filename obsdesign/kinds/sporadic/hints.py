"""The classic mix-ups: a step matrix given as A, and a gain of another form than the observer's."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from ...numerics.linear import Matrix, abscissa, least_squares
from ...numerics.steps import drift
from .gains import Gains
from .spec import Sporadic


def remarks(spec: Sporadic) -> Iterator[str]:
    A, values = spec.plant.A, np.linalg.eigvals(spec.plant.A)
    inside = 0.8 < np.abs(values).max() < 1.02 and values.real.min() > -0.05 and np.median(values.real) > 0.4
    if spec.plant.dt is None and inside and np.diag(A).mean() > 0.4 and (len(A) > 1 or A[0, 0] < 1):
        yield (
            "plant.A looks like the matrix of one step, x(k+1) = A x(k), but was read as x' = A x. "
            "If it is one, say so with plant.dt."
        )
    if spec.plant.dt is not None and values.real.max() <= 1e-9 and np.trace(A) <= 0 and np.abs(values).max() > 1 - 1e-9:
        yield "plant.A looks like that of x' = A x, but plant.dt makes it that of one step. If it is not, drop dt."


def likely_meant(spec: Sporadic, gains: Gains) -> Iterator[tuple[str, Gains]]:
    """What the gains may have been made for, each with the gains that this observer would then need."""
    if gains.L is None:
        return
    plant, given = spec.sensed(gains), {name: gains.of(name)[0][1] for name in spec.all_sensors}
    gaps, flow = {sensor.name: spec.nominal_gap(sensor.name) for sensor in plant.sensors}, plant.discretised()

    def as_gains(L: Mapping[str, Matrix]) -> Gains:
        return Gains(L=L if isinstance(gains.L, Mapping) else next(iter(L.values())), holdoff=gains.holdoff)

    readings = {"": given, "has the opposite sign, as for xhat - L (y - C xhat)": {k: -L for k, L in given.items()}}
    if all(L.shape == L.T.shape and len(L) > 1 for L in given.values()):
        readings["is transposed, as `place` returns it"] = {key: L.T for key, L in given.items()}
    yield from ((f"L looks as if it {text}", as_gains(L)) for text, L in readings.items() if text)
    for text, L in readings.items():
        also = text and f" that {text}"
        if abscissa(drift(plant.A, plant.dt) - sum(L[own.name] @ own.C for own in plant.sensors)) < 0:
            words = f"L looks like a continuous observer's gain{also}, where a sample needs about L times the gap"
            yield words, as_gains({key: L[key] * gaps[key] for key in L})
        words = f"L looks like a predictor's gain{also}, as `dlqe` returns it, which is one gap's motion times this L"
        yield words, as_gains({key: least_squares(flow.at(gaps[key])[0], L[key]) for key in L})
