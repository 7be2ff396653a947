"""Designs the residual generators: observers fast enough to fall below the threshold within half the delay."""

from __future__ import annotations

import itertools
import warnings
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import scipy.linalg

from ...numerics.continuous import riccati_gain
from ...numerics.linear import Matrix, abscissa, norm, symmetric, with_held_input
from ...numerics.scaling import rescaled, state_scales
from ...numerics.search import GiveUp
from ...proof.arithmetic import FLOAT, Unproven
from .certificate import settles
from .location import label
from .modes import twins
from .paper import meets_15
from .spec import Settling, Switched

_CONTRAST = 10.0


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
    mode = spec.modes[name]
    H, (scale, _) = scipy.linalg.matrix_balance(mode.A - L @ mode.C, permute=False, separate=True)
    for share in (0.97, 0.9, 0.7) if (speed := -abscissa(H)) > 0 else ():
        P = scipy.linalg.solve_continuous_lyapunov((H / speed + share * np.eye(len(H))).T, -np.eye(len(H)))
        proof = Settling(P=symmetric(P / np.outer(scale, scale)), decay_rate=share * speed)
        try:
            if settles(spec, name, L, proof, delay, FLOAT):
                return proof
        except Unproven:
            continue
    return None


def wrong_residual(spec: Switched, name: str, L: Matrix, other: str) -> float:
    """The most that the residual of `name` settles to while the plant is in `other`, with a constant input."""
    assert spec.detection is not None
    own, true, (n, _, m) = spec.modes[name], spec.modes[other], spec.sizes
    drive = np.hstack([true.A - own.A - L @ (true.C - own.C), spec.B(other) - spec.B(name)])
    H, (scale, _) = scipy.linalg.matrix_balance(own.A - L @ own.C, permute=False, separate=True)
    error = scipy.linalg.solve_sylvester(-H, with_held_input(true.A, spec.B(other)), drive / scale[:, None])
    residual = own.C * scale @ error + np.hstack([true.C - own.C, np.zeros((len(own.C), m))])
    return norm(residual[:, :n]) * spec.detection.state_bound + norm(residual[:, n:]) * (
        spec.detection.input_bound or 0
    )


def require_contrast(spec: Switched, generators: Mapping[str, Matrix]) -> None:
    """A fast generator also follows a wrong mode closely. If that hides a switch, the guarantee assumes in vain."""
    assert spec.detection is not None and spec.detection.threshold is not None
    twin, targets = twins(spec), defaultdict(list)
    for arc in spec.transitions:
        targets[arc.source, label(spec, arc)].append(arc.to)
    groups = [group if shown else [source, *group] for (source, shown), group in targets.items()]
    rivals = {pair for group in groups for pair in itertools.permutations(group, 2) if pair[0] in generators}
    sizes = [(wrong_residual(spec, i, generators[i], j), i, j) for i, j in rivals if twin[i] != twin[j]]
    if sizes and (worst := min(sizes))[0] < _CONTRAST * spec.detection.threshold:
        size, name, other = worst
        raise GiveUp(
            f"while the plant is in `{other}`, the residual of `{name}` settles to at most {size:.2g}, which "
            f"detection.threshold does not tell from 0; try a threshold of {size / 1000:.0e}, or a longer delay"
        )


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
