"""Bounded inputs: their sizes, and what they can do to a system with resets whose storage is known to fall."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from flint import arb

from .arithmetic.base import Arithmetic, Unproven
from .arithmetic.enclosed import Enclosed, Exact, Sizes
from .arithmetic.midrad import rounded_up
from .arithmetic.scalars import lower, roots, settled_share, times, upper
from .storages.clock_dependent import Lyapunov, proven
from .storages.conditions import Reach
from .storages.forms import Varying
from .system import ErrorSystem


def at_most(start: Sizes, *products: tuple[Sizes | None, Sizes]) -> Sizes:
    """start + Σ M x, rounded up. An M of one number has it in every entry.

    So an input's bound `start` grows when it also stands for the error of a matrix, within M, on a signal within x.
    """
    for M, x in products:
        if M is not None:
            start = rounded_up(start + times(np.broadcast_to(M, (len(start), len(x))), x).sum(axis=1), len(x) + 1)
    return start


def grown_until_reset(columns: Enclosed, growth: float, longest: float, arithmetic: Arithmetic) -> Enclosed:
    """The most that an input can be which is set at an event, and then grows at this rate until the next."""
    return columns * arithmetic.lift((arb(max(growth, 0.0)) * longest).exp())


def summed_peaks(V: Lyapunov, G: Enclosed, rate: float) -> Sizes:
    """Bounds on each |eₖ| under z' = A z + G w with each |wⱼ| ≤ 1, for a V that decays like exp(−2 · rate · t).

    Each column g of G adds at most √(gᵀ Y g) to the slope of √V, which otherwise falls at the rate.
    """
    slope = sum((V.largest(G[:, j : j + 1]).sqrt() for j in range(G.shape[1])), arb(0))
    level = upper(slope / rate) if rate > 0 else math.inf
    return np.asarray(times(roots(V.squared_reaches()), level))


def weighted_peaks(system: ErrorSystem, storage: Varying[Exact], claim: Reach) -> Sizes:
    """The same from a storage that is made for these inputs: the peak-to-peak bound of Abedor, Nagpal and Poolla.

    V' + 2βV ≤ Σ μⱼ wⱼ² keeps V below Σ μⱼ / 2β, for the claim's rate β and weights μ.
    """
    if len(claim.weights) != claim.G.shape[1] or not (claim.weights > 0).all():
        raise Unproven(f"certificate.peak needs {claim.G.shape[1]} weights above 0", rounding=False)
    V = proven(system, storage, claim)
    level = upper((sum(map(arb, claim.weights.tolist()), arb(0)) / claim.rate / 2).sqrt())
    return np.asarray(times(roots(V.squared_reaches()), level))


def impulse_gain(V: Lyapunov, impulses: Sequence[Sequence[Enclosed]], rate: float) -> float | None:
    """A bound on |e| in the long run, if each event of clock i leaves θᵢ = Σ M w, with an |w| ≤ 1 for each of its
    matrices M in `impulses[i]`. None if two events of a clock can coincide.

    Such a θᵢ adds θᵢᵀ W θᵢ to a separate V, and else at most the root of that to √V. It does so at most once in each
    shortest gap, and what it adds then fades at the rate.
    """
    arithmetic, power = V.system.arithmetic, 2 if V.separate else 1
    total = arb(0)
    for clock, W, matrices in zip(V.system.clocks, V.fresh, impulses, strict=True):
        if (faded := lower(settled_share(power * rate, clock.shortest))) <= 0:
            return None
        sizes = (arb(float(arithmetic.norms(M.T @ W @ M).max())).sqrt() for M in matrices)
        total += sum(sizes, arb(0)) ** power / faded
    root_of_V = total.sqrt() if V.separate else total
    return upper(root_of_V * float(arithmetic.norms(V.reach).max()))
