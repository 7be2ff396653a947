"""Candidates that count on the end of each stay: on its guard, or on a next mode that sees what this one hides."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np
import scipy.linalg

from ...numerics.continuous import riccati_gain
from ...numerics.exponential import Flow
from ...numerics.linear import Matrix, norm, symmetric
from ...numerics.lmi import Affine, NormBound, Unknowns, block_matrix, minimise
from .programs import Candidate, Programs
from .spec import Gains

_SPEEDS = (0.5, 2.0, 8.0)  # by how much the seen motions outrun the rate, per time scale
_MARGIN = 0.005  # the share of P that the sampled stays leave: room for those in between
_FIRST_STAYS, _SCANNED_STAYS, _ROUNDS = 4, 100, 8
_EFFORT = 0.01  # the price of a guard's gain, against the spread of P


def stay_lmi(P_i: Affine, P_j: Affine, after: Affine) -> Affine:
    """Mᵀ Pⱼ M ≺ Pᵢ, for `after` = Pⱼ M."""
    return block_matrix([[(1 - _MARGIN) * P_i, after.T], [after, P_j]])


class StayPrograms(Programs):
    def seen_gain(self, name: str, rate: float, speed: float = _SPEEDS[0]) -> Matrix:
        """A Riccati gain for the part of the mode that its outputs see."""
        A, C = self.A[name], self.C[name]
        Q = scipy.linalg.orth(np.vstack([C @ np.linalg.matrix_power(A / (norm(A) or 1), k) for k in range(self.n)]).T).T
        if len(Q) and (found := riccati_gain(Q @ A @ Q.T, C @ Q.T, rate * self.time + speed, speed)):
            return Q.T @ found[0] * self.units
        return np.zeros(C.T.shape)

    def _with_flow_gains(self, L: Mapping[str, Matrix], given: Gains | None, rate: float) -> Candidate | None:
        """Mᵀ Pⱼ M ≺ Pᵢ for M = (I − K c) exp((Fᵢ + α) τ), in P and Y = Pⱼ K. Stays τ that fail are added in turn."""
        spec, longest = self.spec, self.spec.proven_dwell / self.time
        F = {q: self._shifted(q, L[q], rate) for q in self.A}
        ways = [way for way in spec.exits if way.source != way.to or way.guarded or math.isfinite(longest)]
        taus = np.geomspace(self.dwell, longest, _SCANNED_STAYS) if math.isfinite(longest) else np.array([self.dwell])
        flows = {q: Flow(M).stack(taus) for q, M in F.items()}
        if not all(np.isfinite(stack).all() for stack in flows.values()):
            return None
        unknowns = Unknowns()
        P, spread, constraints = self._bounded_norms(self.each, unknowns)
        constraints += [-P[q] @ M for q, M in F.items() if math.isinf(longest)]
        c = {way: spec.guard_row(way) * self.scales for way in ways if way.guarded}
        own = {way: given.guard_gain(way.source, way.guarded) for way in c} if given else {}
        fixed = {way: K / self.scales[:, None] for way, K in own.items() if K is not None}
        free = {way: unknowns.matrix(self.n, 1) for way in ([] if given else c)}
        Y = {way: P[way.to] @ K for way, K in fixed.items()} | {way: y / norm(c[way]) for way, y in free.items()}
        sizes_of_gains = {way: unknowns.number() for way in free}
        constraints += [NormBound(y, sizes_of_gains[way]) for way, y in free.items()]
        cost = spread + _EFFORT * sum(sizes_of_gains.values())
        first = np.unique(np.linspace(0, len(taus) - 1, _FIRST_STAYS).astype(int)).tolist()
        failing = [(way, k) for way in ways for k in first]
        for _ in range(_ROUNDS):
            for way, k in self.search.in_time(failing):
                after = (P[way.to] - Y[way] @ c[way] if way in Y else P[way.to]) @ flows[way.source][k]
                constraints.append(stay_lmi(P[way.source], P[way.to], after))
            if not (solution := minimise(cost, constraints, unknowns, self.search)):
                return None
            found = {q: symmetric(solution[P[q]]) for q in P}
            K = fixed | {way: np.linalg.solve(found[way.to], solution[y]) / norm(c[way]) for way, y in free.items()}
            R, failing = {q: scipy.linalg.cholesky(M) for q, M in found.items()}, []
            for way in ways:
                jump = np.eye(self.n) - (K[way] @ c[way] if way in K else 0.0)
                sizes = np.linalg.norm(R[way.to] @ jump @ flows[way.source] @ np.linalg.inv(R[way.source]), 2, (1, 2))
                failing += [(way, int(sizes.argmax()))] * bool(sizes.max() >= 1)
            if not failing:
                gains: dict[str, dict[str, Matrix]] = {}
                for way, gain in K.items():
                    gains.setdefault(way.source, {})[way.guarded] = self.scales[:, None] * gain
                return self._candidate(L, found)._replace(K=gains or None)
        return None

    def over_stays(self, given: Gains | None, rate: float) -> Iterator[Candidate | None]:
        designed = ({q: self.seen_gain(q, rate, speed) for q in self.A} for speed in _SPEEDS)
        for L in [given.L] if given else designed:
            yield self._with_flow_gains(L, given, rate)
