"""Designs the residual generators: observers fast enough to fall below the threshold within half the delay."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator, Mapping

import numpy as np

from ...kernel.arithmetic.base import Unproven
from ...kernel.lemmas.residuals import Residual
from ...numerics.continuous import riccati_gain
from ...numerics.floats import FLOAT
from ...numerics.linear import Matrix, abscissa, rounded
from ...numerics.scaling import rescaled, state_scales
from ...numerics.search import GiveUp
from ...synthesis.seeds import lyapunov_matrix
from .modes import twins_in_another_basis
from .paper import meets_15
from .spec import Settling, Switched
from .stays import residual_of

_SPARE = 1.002  # a generator settles this much before it must, so that rounding cannot decide


def _placed(A: Matrix, C: Matrix, speed: float) -> Matrix | None:
    """Distinct real poles from −speed on, since (15) needs a diagonalisable matrix; else a Riccati gain."""
    from scipy.signal import place_poles

    scales = state_scales(A, C, 1 / speed)
    A, C = rescaled(A, scales) / speed, C * scales
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            L = place_poles(A.T, C.T, -1 - 0.25 * np.arange(len(A))).gain_matrix.T
    except ValueError:
        L = found[0] if (found := riccati_gain(A, C, 1.0, 1.0)) else None
    return None if L is None else scales[:, None] * L * speed


def _certificates(spec: Switched, name: str, L: Matrix, delay: float) -> Iterator[tuple[Settling, Residual]]:
    H = spec.modes[name].A - L @ spec.modes[name].C
    for share in (0.97, 0.9, 0.7) if (speed := -abscissa(H)) > 0 else ():
        proof = Settling(P=lyapunov_matrix(H / speed, share), decay_rate=share * speed)
        with contextlib.suppress(Unproven):
            yield proof, residual_of(spec, name, L, proof, delay / _SPARE, FLOAT)


def _designs(spec: Switched, name: str, given: Matrix | None, delay: float) -> Iterator[Matrix]:
    mode = spec.modes[name]
    designs = (_placed(mode.A, mode.C, 2 / delay * 1.15**k) for k in range(40))
    return (L for L in (designs if given is None else [given]) if L is not None)


def noise_threshold(spec: Switched, given: Mapping[str, Matrix | None], delay: float) -> float:
    """What each residual keeps below in its own mode, with a generator so fast that the noise outweighs its start."""
    peaks = []
    for name, own in given.items():
        least = math.inf
        for L in _designs(spec, name, own, delay):
            found = min((bound for _, bound in _certificates(spec, name, L, delay)), key=lambda b: b.peak, default=None)
            least = min(least, found.peak if found else math.inf)
            if found and found.transient <= found.floor / 2:
                break
        if not 0 < least < math.inf:
            raise GiveUp(f"no residual generator for `{name}` settles; is that mode observable?")
        peaks.append(least)
    return rounded(max(peaks) * _SPARE**2, 2, up=True)


def residual_generator(
    spec: Switched, name: str, given: Matrix | None, delay: float, threshold: float
) -> tuple[Matrix, Settling]:
    """The slowest generator that will do: a faster one would also keep the residuals of wrong modes small.

    Without noise, it also meets (15).
    """
    mode, detection = spec.modes[name], spec.detection
    assert detection is not None
    twins = [] if spec.bounds else twins_in_another_basis(spec)[name]
    for L in _designs(spec, name, given, delay):
        if (
            given is not None
            or spec.bounds
            or meets_15(mode.A - L @ mode.C, mode.C, delay / 2, detection.Z0, threshold)
        ):
            for proof, bound in _certificates(spec, name, L, delay):
                settles = bound.transient + _SPARE * bound.floor <= threshold
                if settles and all(bound.peak_in_twin(other) <= threshold for other in twins):
                    return L, proof
    if spec.bounds:
        raise GiveUp(f"no residual of `{name}` is shown to keep below {threshold:g} under `bounds`; drop the threshold")
    raise GiveUp(f"no residual generator for `{name}` settles within half the delay; is that mode observable?")
