"""Designs the residual generators: observers fast enough to fall below the threshold within half the delay."""

from __future__ import annotations

import warnings

import numpy as np

from ...numerics.continuous import riccati_gain
from ...numerics.linear import Matrix, abscissa
from ...numerics.scaling import rescaled, state_scales
from ...numerics.search import GiveUp
from ...proof.arithmetic import FLOAT, Unproven
from ...synthesis.seeds import lyapunov_matrix
from .certificate import settles
from .paper import meets_15
from .spec import Settling, Switched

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


def settling(spec: Switched, name: str, L: Matrix, delay: float) -> Settling | None:
    H = spec.modes[name].A - L @ spec.modes[name].C
    for share in (0.97, 0.9, 0.7) if (speed := -abscissa(H)) > 0 else ():
        proof = Settling(P=lyapunov_matrix(H / speed, share), decay_rate=share * speed)
        try:
            if settles(spec, name, L, proof, delay / _SPARE, FLOAT):
                return proof
        except Unproven:
            continue
    return None


def residual_generator(spec: Switched, name: str, given: Matrix | None, delay: float) -> tuple[Matrix, Settling]:
    """The slowest generator that meets (15): a faster one would also keep the residuals of wrong modes small."""
    mode, detection = spec.modes[name], spec.detection
    assert detection is not None and detection.threshold is not None
    designs = (_placed(mode.A, mode.C, 2 / delay * 1.15**k) for k in range(40))
    for L in designs if given is None else [given]:
        fast = L is not None and (
            given is not None or meets_15(mode.A - L @ mode.C, mode.C, delay / 2, detection.Z0, detection.threshold)
        )
        if L is not None and fast and (proof := settling(spec, name, L, delay)):
            return L, proof
    raise GiveUp(f"no residual generator for `{name}` settles within half the delay; is that mode observable?")
