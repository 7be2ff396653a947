"""Whether a signature can tell a wrong mode from its own.

A guarantee assumes that each switch is detected. A fast residual generator also follows a wrong mode closely, and
then no run might meet that assumption. So for each mode that a signature must reject, the check needs a motion of the
plant, within its bounds, on which the residual is surely above the threshold when the signatures are read.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from ...kernel.arithmetic.base import Unproven
from ...kernel.arithmetic.scalars import plus
from ...kernel.lemmas.residuals import Expansion, Residual, motion
from ...numerics.exponential import Flow
from ...numerics.floats import FLOAT
from ...numerics.linear import Matrix, Vector
from .location import Machine, event
from .modes import twins
from .observer import DECIDE
from .spec import Notice, Switched

_CONTRAST = 10.0  # without `bounds`: how far above the threshold a wrong mode's residual must be able to settle
_SPEED_PRICES = (0.0, 1.0, 4.0, 1e4)  # in the search for a motion; the last one all but asks for an equilibrium
_INSTANTS = 9  # at which that search looks at a motion. The one it picks is then bounded at all times


def rivals(spec: Switched, marked: Collection[str]) -> list[tuple[str, str]]:
    """Each signature, with each mode in which it must be false for the mode to be found."""
    twin = twins(spec)
    signature_of = {twin[name]: name for name in marked}
    targets = defaultdict(list)
    for arc in spec.transitions:
        targets[arc.source, spec.label(arc)].append(arc.to)

    def among(awaited: list[str], possible: list[str]) -> Iterator[tuple[str, str]]:
        signatures = [signature_of[twin[name]] for name in awaited if twin[name] in signature_of]
        return itertools.product(signatures, possible)

    pairs: set[tuple[str, str]] = set()
    for (source, label), entered in targets.items():
        if not label:  # the next signature counts only once that of the old mode is false
            pairs.update(among([source, *entered], [source, *entered]))
    labels = {label for _, label in targets if label}
    for place in Machine(spec, marked).automaton():
        for label in labels:
            entered = [to for source in place.modes for to in targets.get((source, label), ())]
            pairs.update(among(entered, entered))
        pairs.update(among([name for name in marked if event("", name) in place.next], list(place.modes)))
    return sorted((name, other) for name, other in pairs if twin[name] != twin[other])


class Motions:
    """The plant in one mode, under a constant input and no noise, from a switch until the signatures are read."""

    def __init__(self, residual: Residual, mode: str, delay: float) -> None:
        plant = residual.plant
        self.residual = residual
        self.mode = mode
        self.n, m = plant.modes[mode].B.shape
        self.X, self.U = plant.state_bound, plant.input_bound
        self.units = np.repeat([self.X, self.U], [self.n, m])
        self.G = motion(plant.modes[mode])
        self.duration = DECIDE * delay
        self.flows = Flow(self.G).stack(np.linspace(0.0, self.duration, _INSTANTS))

    def _starts(self, N: Matrix, slope: float) -> Iterator[Vector]:
        """Directions in which |N ξ| at the end is large against slope · |ξ'|, and the same with x and u at bounds."""
        shown = N @ self.flows[-1] * self.units
        speed = slope * self.G * self.units
        for price in _SPEED_PRICES if slope else (0.0,):
            direction = np.linalg.eigh(shown.T @ shown - price * speed.T @ speed)[1][:, -1]
            parts = [part / (np.linalg.norm(part) or 1.0) for part in np.split(direction, [self.n])]
            yield direction * self.units
            yield np.concatenate(parts) * self.units

    def _estimate(self, start: Vector, N: Matrix, slope: float) -> float:
        path = self.flows @ start
        excess = np.linalg.norm(N @ path[-1]) - slope * np.linalg.norm(path @ self.G.T, axis=1).max()
        state_share = np.linalg.norm(path[:, : self.n], axis=1).max() / self.X
        input_share = np.linalg.norm(start[self.n :]) / (self.U or 1.0)
        return float(excess / (max(state_share, input_share) or 1.0))

    def largest_excess(self, N: Matrix, slope: float) -> float:
        """A value that |N ξ| − slope · ρ surely reaches at the end of some motion that keeps |x| ≤ X and |u| ≤ U."""
        start = max(self._starts(N, slope), key=lambda start: self._estimate(start, N, slope))
        return self.residual.excess(self.mode, start, self.duration, N, slope)


def _settled_size(residual: Residual, expansion: Expansion) -> float:
    """About the most that N (x, u) can be within the bounds."""
    return float(residual.plant.within_bounds(FLOAT.lift(expansion.N), FLOAT))


def require_contrast(residual: Residual, other: str, threshold: float, delay: float) -> None:
    """Without noise: raises `Unproven` unless the signature is false on some motion in `other`, by a wide margin."""
    expansion = residual.in_motion(other)
    size = _settled_size(residual, expansion)
    prefix = f"while the plant is in `{other}`, the residual of `{residual.name}`"
    if not size >= _CONTRAST * threshold:
        raise Unproven(
            f"{prefix} settles to at most {size:.2g}, which detection.threshold does not tell from 0; "
            f"try a threshold of {size / 1000:.0e}, or a longer delay"
        )
    reached = Motions(residual, other, delay).largest_excess(expansion.N, slope=0.0)
    if not reached > plus(threshold, expansion.remainder):
        raise Unproven(
            f"{prefix} is not shown to be above detection.threshold at the end of the delay, on any motion within "
            "the bounds; try a lower threshold, or another delay"
        )


def notice(spec: Switched, residual: Residual, other: str, threshold: float, delay: float) -> Notice:
    """Under noise: a condition on the plant under which the signature is false in `other`, and which a motion meets.

    The condition about a plant at rest comes first. It cannot be met where the plant must move to show its mode.
    """
    assert spec.detection is not None
    motions = Motions(residual, other, delay)
    for expand in (residual.at_rest, residual.in_motion):
        expansion = expand(other)
        level = float(plus(threshold, expansion.remainder))
        if motions.largest_excess(expansion.N, expansion.slope) > level:
            radius = spec.detection.radius
            return Notice(
                signature=residual.name, mode=other, N=expansion.N, level=level, slope=expansion.slope, radius=radius
            )
    raise Unproven(
        f"while the plant is in `{other}`, the residual of `{residual.name}` settles to at most "
        f"{_settled_size(residual, expansion):.2g}, and no motion within the bounds is shown to lift it above the "
        f"{level:.2g} that noise may hide; try a longer delay, or lower bounds"
    )
