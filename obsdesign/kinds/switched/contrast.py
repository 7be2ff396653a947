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
from flint import arb

from ...kernel.arithmetic.base import Arithmetic, Unproven
from ...kernel.arithmetic.scalars import lower, upper
from ...kernel.gap_maps.interval import peak
from ...kernel.gap_maps.steps import flow_map
from ...numerics.exponential import Flow
from ...numerics.linear import Matrix, Vector, norm
from .location import Machine, event
from .modes import twins
from .observer import DECIDE
from .residuals import Expansion, Residual, motion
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

    def __init__(self, spec: Switched, mode: str, delay: float, arithmetic: Arithmetic) -> None:
        assert spec.detection is not None
        self.n, _, m = spec.sizes
        self.X = spec.detection.state_bound
        self.U = spec.detection.input_bound or 0.0
        self.units = np.repeat([self.X, self.U], [self.n, m])
        self.G = motion(spec, mode)
        self.duration = DECIDE * delay
        self.flows = Flow(self.G).stack(np.linspace(0.0, self.duration, _INSTANTS))
        self.arithmetic = arithmetic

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
        arithmetic, lift = self.arithmetic, self.arithmetic.lift
        start = max(self._starts(N, slope), key=lambda start: self._estimate(start, N, slope))
        G, column = lift(self.G), lift(start[:, None])

        def largest(left: Matrix) -> float:
            return peak(flow_map(G, 0.0, self.duration).between(left, column), arithmetic)

        share = upper(arb(largest(lift(np.eye(self.n, len(start))))) / self.X)
        if start[self.n :].any():
            share = max(share, upper(_length(start[self.n :]) / self.U))
        if not share > 0:
            return 0.0
        end = lift(N) @ arithmetic.flow(G, self.duration) @ column
        middle = np.array(arithmetic.middle(end), dtype=float)
        excess = _length(middle[:, 0]) - arithmetic.norm(end - lift(middle))
        if slope:
            excess -= arb(slope) * largest(G)
        return lower(excess / share)


def _length(vector: Vector) -> arb:
    return sum((arb(x) * x for x in vector.tolist() if x), arb(0)).sqrt()


def _settled_size(spec: Switched, expansion: Expansion) -> float:
    """About the most that N (x, u) can be within the bounds."""
    assert spec.detection is not None
    n, _, m = spec.sizes
    by_input = norm(expansion.N[:, n:]) * (spec.detection.input_bound or 0.0) if m else 0.0
    return norm(expansion.N[:, :n]) * spec.detection.state_bound + by_input


def require_contrast(residual: Residual, other: str, threshold: float, delay: float) -> None:
    """Without noise: raises `Unproven` unless the signature is false on some motion in `other`, by a wide margin."""
    spec, expansion = residual.spec, residual.in_motion(other)
    size = _settled_size(spec, expansion)
    prefix = f"while the plant is in `{other}`, the residual of `{residual.name}`"
    if not size >= _CONTRAST * threshold:
        raise Unproven(
            f"{prefix} settles to at most {size:.2g}, which detection.threshold does not tell from 0; "
            f"try a threshold of {size / 1000:.0e}, or a longer delay"
        )
    reached = Motions(spec, other, delay, residual.arithmetic).largest_excess(expansion.N, slope=0.0)
    if not reached > arb(threshold) + expansion.remainder:
        raise Unproven(
            f"{prefix} is not shown to be above detection.threshold at the end of the delay, on any motion within "
            "the bounds; try a lower threshold, or another delay"
        )


def notice(residual: Residual, other: str, threshold: float, delay: float) -> Notice:
    """Under noise: a condition on the plant under which the signature is false in `other`, and which a motion meets.

    The condition about a plant at rest comes first. It cannot be met where the plant must move to show its mode.
    """
    spec = residual.spec
    motions = Motions(spec, other, delay, residual.arithmetic)
    for expand in (residual.at_rest, residual.in_motion):
        expansion = expand(other)
        level = upper(arb(threshold) + expansion.remainder)
        if motions.largest_excess(expansion.N, expansion.slope) > level:
            radius = residual.detection.radius
            return Notice(
                signature=residual.name, mode=other, N=expansion.N, level=level, slope=expansion.slope, radius=radius
            )
    raise Unproven(
        f"while the plant is in `{other}`, the residual of `{residual.name}` settles to at most "
        f"{_settled_size(spec, expansion):.2g}, and no motion within the bounds is shown to lift it above the "
        f"{level:.2g} that noise may hide; try a longer delay, or lower bounds"
    )
