"""Whether the threshold can tell the residual of a wrong mode from 0. If not, no guarantee is given."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np
import scipy.linalg

from ...numerics.linear import Matrix, norm, with_held_input
from .location import Machine
from .modes import twins
from .spec import Switched

_CONTRAST = 10.0  # how far above the threshold a wrong mode's residual must be able to rise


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


def rivals(spec: Switched, marked: Collection[str]) -> list[tuple[str, str]]:
    """Each signature, with each mode in which it must be false for a switch to be found."""
    twin, targets = twins(spec), defaultdict(list)
    for arc in spec.transitions:
        targets[arc.source, spec.label(arc)].append(arc.to)
    groups = [group if shown else [source, *group] for (source, shown), group in targets.items()]
    # Under noise the result says when each is false, so it also needs those that settle a mode in doubt.
    for place in Machine(spec, marked).automaton() if spec.bounds else ():
        for shown in {shown for source, shown in targets if source in place.modes and shown}:
            groups.append([to for source in place.modes for to in targets.get((source, shown), ())])
    stands_for = {twin[name]: name for name in marked} if spec.bounds else {}
    groups = [[*group, *filter(None, (stands_for.get(twin[name]) for name in group))] for group in groups]
    pairs = {pair for group in groups for pair in itertools.permutations(group, 2) if pair[0] in marked}
    return sorted((i, j) for i, j in pairs if twin[i] != twin[j])


def lacking_contrast(spec: Switched, generators: Mapping[str, Matrix]) -> str | None:
    """A fast generator also follows a wrong mode closely. If that hides a switch, the guarantee assumes in vain."""
    if spec.bounds:  # `residuals.notices` has the exact condition
        return None
    assert spec.detection is not None and spec.detection.threshold is not None
    sizes = [(wrong_residual(spec, i, generators[i], j), i, j) for i, j in rivals(spec, generators)]
    if not all(np.isfinite(size) for size, _, _ in sizes):
        return "the residual of a wrong mode could not be computed"
    if sizes and (worst := min(sizes))[0] < _CONTRAST * spec.detection.threshold:
        size, name, other = worst
        return (
            f"while the plant is in `{other}`, the residual of `{name}` settles to at most {size:.2g}, which "
            f"detection.threshold does not tell from 0; try a threshold of {size / 1000:.0e}, or a longer delay"
        )
    return None
