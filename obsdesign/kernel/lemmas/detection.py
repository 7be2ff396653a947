"""What noise, and the time until a switch is detected, add to the error of a switched observer.

The observer runs the model and the gain Lᵢ of the mode i that it believes in. Each mode has a norm |Rᵢ e|, and these
are known to fall at the rate α from switch to switch. Noise and a wrong model enter as inputs, which fade likewise.
This is the bound M₀ of Balluchi, Benvenuti, Di Benedetto and Sangiovanni-Vincentelli.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from flint import arb

from ..arithmetic.base import Arithmetic
from ..arithmetic.enclosed import Enclosed, Exact, Sizes
from ..arithmetic.scalars import lower, settled_share, times, upper
from ..gap_maps.graph import Prover


class PlantMode(NamedTuple):
    """x' = A x + B u + w and y = C x + v."""

    A: Exact
    B: Exact
    C: Exact


@dataclass(frozen=True, eq=False)
class SwitchedPlant:
    """`w` and `v` bound each entry of the noise. Those on |x| and |u| are needed only where detection takes time."""

    modes: Mapping[str, PlantMode]
    w: Sizes
    v: Sizes
    min_dwell: float
    state_bound: float = 0.0
    input_bound: float = 0.0

    def noise_drive(self, R: Enclosed, L: Exact, arithmetic: Arithmetic) -> arb:
        """A bound on |R (w − L v)|."""
        return in_box(R, self.w, arithmetic) + in_box(R @ L, self.v, arithmetic)

    def within_bounds(self, G: Enclosed, arithmetic: Arithmetic) -> arb:
        """A bound on |G (x, u)|."""
        n = len(self.w)
        size = arb(arithmetic.norm(G[:, :n])) * self.state_bound
        return size + arb(arithmetic.norm(G[:, n:])) * self.input_bound if G.shape[1] > n else size

    def mismatch(self, believed: str, true: str, L: Exact, arithmetic: Arithmetic) -> tuple[Enclosed, Enclosed]:
        """What a wrong model adds to e' and to the innovation, each as a matrix that multiplies (x, u)."""
        own, other = self.modes[believed], self.modes[true]
        no_feedthrough = np.zeros((len(own.C), own.B.shape[1]))
        outputs = arithmetic.lift(np.hstack([other.C, no_feedthrough])) - np.hstack([own.C, no_feedthrough])
        flows = arithmetic.lift(np.hstack([other.A, other.B])) - np.hstack([own.A, own.B])
        return flows - L @ outputs, outputs


def in_box(M: Enclosed, bounds: Sizes, arithmetic: Arithmetic) -> arb:
    """A bound on |M s| for |sₖ| ≤ boundsₖ."""
    if not (count := int(np.count_nonzero(bounds))):
        return arb(0)
    return arb(arithmetic.norm(M @ np.diag(bounds))) * arb(count).sqrt()


def seen_dwell(min_dwell: float, delay: float) -> float:
    """The shortest stay that the observer sees, if it notices a switch up to `delay` late."""
    return max(lower(arb(min_dwell) - delay), 0.0)


def settled_bound(per_delay: float, delay: float, by_noise: float) -> float:
    """M₀, from its two parts."""
    return upper(arb(times(per_delay, delay)) + by_noise)


def longest_delay(per_delay: float, by_noise: float, allowed: float, headroom: float) -> float | None:
    """The delay up to which `headroom` times M₀ stays within `allowed`. None if the noise alone exceeds that."""
    room = arb(allowed) / headroom - by_noise
    if not room > 0:
        return None
    return lower(room / per_delay) if per_delay else math.inf


@dataclass(frozen=True)
class SettledError:
    """Bounds on |e| in the long run, from a `prover` whose norms hold on these switches."""

    plant: SwitchedPlant
    L: Mapping[str, Exact]
    switches: Sequence[tuple[str, str]]
    prover: Prover

    def _switch_factor(self, source: str, target: str) -> float:
        """What an input that enters before a switch can gain by it. Later switches are paid for by whole stays."""
        metrics = self.prover.metrics
        return max(1.0, self.prover.arithmetic.norm(metrics[target].R @ metrics[source].inverse))

    def _widest(self) -> arb:
        """The largest |e| at which some mode's norm is 1."""
        return arb(max(self.prover.arithmetic.norm(metric.inverse) for metric in set(self.prover.metrics.values())))

    def per_delay(self) -> float:
        """M₀ / Δ, for a detection within the time Δ. Until then, the mismatch of the models drives the error.

        What enters at the time s has decayed by exp(−α(t − s)) at t. Each stay holds one such window, of a length of
        at most Δ. So the windows sum to at most Δ / (1 − exp(−α · min_dwell)).
        """
        arithmetic, worst = self.prover.arithmetic, 0.0
        for source, target in self.switches:
            mismatch = self.plant.mismatch(source, target, self.L[source], arithmetic)[0]
            drive = self.plant.within_bounds(self.prover.metrics[source].R @ mismatch, arithmetic)
            worst = max(worst, upper(drive * self._switch_factor(source, target)))
        return upper(self._widest() * worst / settled_share(self.prover.rate, self.plant.min_dwell))

    def by_noise(self) -> float:
        """What the noise adds to M₀."""
        metrics = {str(name): metric for name, metric in self.prover.metrics.items()}
        factors = dict.fromkeys(metrics, 1.0)
        for source, target in self.switches:
            factors[source] = max(factors[source], self._switch_factor(source, target))
        drives = {
            name: self.plant.noise_drive(own.R, self.L[name], self.prover.arithmetic) for name, own in metrics.items()
        }
        worst = max(upper(drives[name] * factors[name]) for name in metrics)
        return upper(self._widest() * worst / self.prover.rate)
