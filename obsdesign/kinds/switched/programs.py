"""Candidates for the continuous gains and their certificate: by LMI, and with no solver from Lyapunov equations."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import csgraph

from ...numerics.continuous import riccati_gain
from ...numerics.exponential import Flow
from ...numerics.linear import Matrix, abscissa, symmetric
from ...numerics.lmi import (
    Affine,
    Constraint,
    Equal,
    NormBound,
    Unknowns,
    at_least,
    maximise,
    minimise,
    proposer,
    trace,
)
from ...numerics.scaling import rescaled, row_sizes, unit_rows
from ...numerics.search import Search
from ...synthesis.routes import CONVEX_STATES
from .lyapunov import Frame, Norm, contracting_gain, graded_frame, lyapunov_norm, switch_factors, weighted
from .modes import hidden_decay
from .spec import Certificate, Switched

_JUMP_FACTORS = (3.0, 20.0, 300.0, 1e4)
_WIDEST = 1e7  # the condition of P at which the solvers' accuracy is used up
_STRICT = 0.99999  # keeps a switch strictly contracting, by more than the solvers' accuracy
_SLACK = 1.002  # rates and jumps are overstated by this much, so that a solver's solution is strictly feasible
_SPARED = 1.05  # a faint motion that decays this much faster than the rate needs no gain
_SPEED_ROUNDS = 60  # enough to take the modes up to `_FASTEST_STAY` in two turns
_FASTEST_STAY = 300.0  # speed times dwell: by then a stay has paid for any switch that doubles can hold
_SPENT = 30.0  # a gain this much faster than the mode's hidden motion has nothing more to give
_FLATTEST = 1e-3  # the least eigenvalue of P in one round, which the solvers resolve with ease
_REBASINGS = 5  # rounds, after which the condition of P may have used up double precision
_LEAST_MARGIN = 1e-7  # above the solvers' accuracy
_STIFFEST = 1e-10  # slower directions than this share of the fastest are scaled like those
_MANY_MODES = 100  # beyond these, stating the LMIs takes longer than solving a Riccati equation for each


def decay_lmi(P: Affine, Y: Affine, A: Matrix, C: Matrix, rate: float) -> Affine:
    """He(P (A − L C)) + 2·rate·P ⪯ 0, for L = P⁻¹ Y."""
    return Y @ C - P @ A - rate * P


def dwell_lmi(P_i: Affine, P_j: Affine, stay: Matrix) -> Affine:
    """stayᵀ Pⱼ stay ≺ Pᵢ, for stay = exp((Fᵢ + α) D): the dwell-time condition of Geromel and Colaneri."""
    return _STRICT * P_i - stay.T @ P_j @ stay


def unseen_decay_lmi(P: Affine, A: Matrix, N: Matrix, margin: Affine) -> Affine:
    """Nᵀ He(P A) N ≺ 0, where N spans the kernel of C. By Finsler's lemma, then some L has He(P (A − L C)) ≺ 0.

    Each direction of the kernel is scaled by its own speed, or a stiff one would leave the others no margin.
    """
    _, speeds, directions = np.linalg.svd(A @ N, full_matrices=False)
    N = N @ directions.T / np.sqrt(np.maximum(speeds, _STIFFEST * speeds[0]) if speeds[0] else 1.0)
    return at_least(-N.T @ P @ (A @ N), margin)


class Candidate(NamedTuple):
    L: Mapping[str, Matrix]
    certificate: Certificate
    proposed_by: str
    K: dict[str, dict[str, Matrix]] | None = None


class Programs:
    """The LMIs, in balanced units and with the time scale as the unit of time."""

    def __init__(self, spec: Switched, delay: float, search: Search) -> None:
        self.spec, self.search, self.time, self.scales = spec, search, spec.time_scale, spec.scales
        self.dwell, self.n = (spec.timing.min_dwell - delay) / self.time, spec.sizes[0]
        self.sizes = row_sizes(np.hstack([mode.C * self.scales for mode in spec.modes.values()])) / math.sqrt(
            len(spec.modes)
        )
        self.A = {name: rescaled(mode.A, self.scales) * self.time for name, mode in spec.modes.items()}
        self.C = {name: mode.C * self.scales / self.sizes[:, None] for name, mode in spec.modes.items()}
        self.units = np.outer(self.scales, 1 / self.sizes) / self.time
        self.hidden = {
            name: hidden_decay(mode, self.time) * self.time for name, mode in search.in_time(spec.modes.items())
        }
        self.one, self.each = dict.fromkeys(self.A, 0), {name: k for k, name in enumerate(self.A)}

    def _components(self) -> dict[str, int]:
        """Modes that can be reached from each other get the same number."""
        graph = np.zeros((len(self.A),) * 2)
        for i, j in self.spec.switches:
            graph[self.each[i], self.each[j]] = 1
        return dict(zip(self.A, csgraph.connected_components(graph, connection="strong")[1].tolist(), strict=True))

    def _between(self, groups: Mapping[str, int]) -> Iterator[tuple[str, str]]:
        return ((i, j) for i, j in self.search.in_time(self.spec.switches) if groups[i] != groups[j])

    def _bounded_norms(
        self, groups: Mapping[str, int], unknowns: Unknowns
    ) -> tuple[dict[str, Affine], Affine, list[Constraint]]:
        """One P for each group, with I ⪯ P ⪯ spread·I; the spread is the square of the overshoot."""
        variables = {k: unknowns.symmetric(self.n) for k in dict.fromkeys(groups.values())}
        spread = unknowns.number()
        bounds = [
            bound
            for P in self.search.in_time(variables.values())
            for bound in (at_least(P, 1.0), at_least(-P, -spread))
        ]
        return {name: variables[k] for name, k in groups.items()}, spread, [*bounds, _WIDEST - spread]

    def _candidate(self, L: Mapping[str, Matrix], P: Mapping[str, Matrix], origin: str | None = None) -> Candidate:
        plain = {name: symmetric(M) / np.outer(self.scales, self.scales) for name, M in P.items()}
        first = next(iter(plain.values()))
        common = all(np.array_equal(M, first) for M in plain.values())
        origin = origin or proposer(self.search, "one P" if common else "one P per mode")
        return Candidate(L, Certificate(P=first) if common else Certificate(P_of=plain), origin)

    def design(self, rate: float, groups: Mapping[str, int], jump: float = 1.0) -> Candidate | None:
        """Pⱼ ⪯ jump·Pᵢ from one group to another, paid for by a faster decay in i, as far as its hidden modes allow."""
        base, price = rate * self.time * _SLACK + 1e-4, math.log(jump * _SLACK) / (2 * self.dwell) if jump > 1 else 0.0
        leaving = {i for i, _ in self.spec.switches}
        extra = {name: min(price, max(0.0, 0.9 * (self.hidden[name] - base))) for name in leaving}
        extra = dict.fromkeys(self.A, 0.0) | extra
        unknowns = Unknowns()
        P, spread, constraints = self._bounded_norms(groups, unknowns)
        Y = {name: unknowns.matrix(*C.T.shape) for name, C in self.C.items()}
        sizes = {name: unknowns.number() for name in Y}
        largest = unknowns.number()
        for name, A in self.search.in_time(self.A.items()):
            constraints.append(decay_lmi(P[name], Y[name], A, self.C[name], base + extra[name]))
            constraints += [NormBound(Y[name], sizes[name]), largest - sizes[name]]
        gained = {name: math.exp(2 * self.dwell * extra[name]) / _SLACK for name in self.A}
        constraints += [gained[i] * P[i] - P[j] for i, j in self._between(groups)]
        effort = largest + sum(sizes.values()) / len(sizes)
        cost = spread + 0.1 * effort / (1 + base + price)
        if not (solution := minimise(cost, constraints, unknowns, self.search)):
            return None
        L = {name: np.linalg.solve(solution[P[name]], solution[Y[name]]) * self.units for name in self.A}
        return self._candidate(L, {name: solution[variable] for name, variable in P.items()})

    def _shifted(self, name: str, L: Matrix, rate: float) -> Matrix:
        return self.A[name] - L / self.units @ self.C[name] + (rate * self.time * 1.001 + 1e-6) * np.eye(self.n)

    def analyse(self, L: Mapping[str, Matrix], rate: float, groups: Mapping[str, int]) -> Candidate | None:
        """The certificate's own conditions, which are LMIs once the gains are fixed."""
        unknowns = Unknowns()
        P, spread, constraints = self._bounded_norms(groups, unknowns)
        F = {name: self._shifted(name, L[name], rate) for name in self.A}
        if max(map(abscissa, F.values())) >= 0:
            return None
        stays = {name: Flow(M)(self.dwell) for name, M in F.items()}
        constraints += [-P[name] @ M for name, M in self.search.in_time(F.items())]
        constraints += [dwell_lmi(P[i], P[j], stays[i]) for i, j in self._between(groups)]
        if not (solution := minimise(spread, constraints, unknowns, self.search)):
            return None
        return self._candidate(L, {name: solution[variable] for name, variable in P.items()})

    def _plain_frames(self) -> dict[str, Frame]:
        return {name: Frame(np.eye(self.n), np.eye(self.n), hidden) for name, hidden in self.hidden.items()}

    def _graded_frames(self, spared_rate: float) -> dict[str, Frame]:
        return {name: graded_frame(A, self.C[name], spared_rate) for name, A in self.search.in_time(self.A.items())}

    def _norm(self, name: str, L: Matrix, rate: float, frame: Frame) -> Norm | None:
        A, C = frame.T @ self.A[name] @ frame.inverse, self.C[name] @ frame.inverse
        return lyapunov_norm(A - frame.T @ (L / self.units) @ C + rate * self.time * np.eye(self.n), frame, self.dwell)

    def _norms(self, L: Mapping[str, Matrix], rate: float, frames: Mapping[str, Frame]) -> dict[str, Norm] | None:
        found = {name: self._norm(name, L[name], rate, frame) for name, frame in self.search.in_time(frames.items())}
        norms = {name: norm for name, norm in found.items() if norm}
        return norms if len(norms) == len(found) else None

    def gramians(self, L: Mapping[str, Matrix], rate: float, frames: Mapping[str, Frame]) -> Candidate | None:
        if not (norms := self._norms(L, rate, frames)):
            return None
        P = weighted(norms, switch_factors(norms, self.spec.switches)) or {q: norm.P for q, norm in norms.items()}
        return self._candidate(L, P, "Lyapunov equations")

    def slowest_gramian(self, L: Mapping[str, Matrix], rate: float) -> Candidate | None:
        """The P of the slowest mode for all. Near that mode's own rate, little else can serve it."""
        name = max(self.A, key=lambda name: abscissa(self._shifted(name, L[name], 0.0)))
        norm = self._norm(name, L[name], rate, self._plain_frames()[name])
        return norm and self._candidate(L, dict.fromkeys(self.A, norm.P), "Lyapunov equation")

    def _riccati_gain(self, name: str, rate: float, speed: float, frame: Frame) -> tuple[Matrix, Norm] | None:
        (T, inverse, hidden), base = frame, rate * self.time * 1.01 + 1e-5
        shift = base + min(speed, 0.9 * (hidden - base))
        if not (found := riccati_gain(T @ self.A[name] @ inverse, self.C[name] @ inverse, shift, speed)):
            return None
        L = inverse @ found[0] * self.units
        return (L, norm) if (norm := self._norm(name, L, rate, frame)) and norm.survives_rounding else None

    def riccati_gains(self, rate: float, frames: Mapping[str, Frame] | None = None) -> Candidate | None:
        """Riccati gains, made faster in each mode whose shortest stay does not yet pay for leaving it.

        Where such a mode can be made no faster, the others must pay for it.
        """
        frames = frames or self._plain_frames()
        speeds, slow = dict.fromkeys(self.A, 0.5), list(self.A)  # the speeds of the modes that can still gain
        L: dict[str, Matrix] = {}
        norms: dict[str, Norm] = {}
        for _ in range(_SPEED_ROUNDS):
            for name in self.search.in_time(slow):
                if found := self._riccati_gain(name, rate, speeds[name], frames[name]):
                    L[name], norms[name] = found
                elif name not in L:
                    return None
                speeds[name] = max(1.3 * speeds[name], 0.5 / (self.dwell or 1.0))
                if not found or speeds[name] > min(_SPENT * frames[name].hidden, _FASTEST_STAY / (self.dwell or 1.0)):
                    del speeds[name]
            factors = switch_factors(norms, self.spec.switches)
            if P := weighted(norms, factors):
                return self._candidate(L, P, "Riccati and Lyapunov equations")
            if self.dwell <= 0 or self.search.expired or not speeds:
                break
            failing = {i for (i, _), factor in factors.items() if not factor < 1}
            slow = [name for name in speeds if name in failing] or list(speeds)
        return None

    def eliminated(self, rate: float) -> Candidate | None:
        """One P for all modes, from LMIs with no gains in them. Each round works where the last P is the identity."""
        T, base = np.eye(self.n), rate * self.time
        for _ in range(_REBASINGS):
            inverse = np.linalg.inv(T)
            unknowns = Unknowns()
            P = unknowns.symmetric(self.n)
            margin = unknowns.number()
            modes = {q: (T @ A @ inverse + base * np.eye(self.n), self.C[q] @ inverse) for q, A in self.A.items()}
            constraints: list[Constraint] = [at_least(P, _FLATTEST), Equal(trace(P), self.n), 1 - margin]
            for A, C in self.search.in_time(modes.values()):
                if (unseen := scipy.linalg.null_space(unit_rows(C))).size:
                    constraints.append(unseen_decay_lmi(P, A, unseen, margin))
            solution = maximise(margin, constraints, unknowns, self.search)
            if not solution or not (least := np.linalg.eigvalsh(solution[P])[0]) > 0:
                return None
            T = scipy.linalg.cholesky(symmetric(solution[P])) @ T
            if solution.objective > _LEAST_MARGIN:
                inverse = np.linalg.inv(T)
                L = {
                    q: inverse @ contracting_gain(T @ A @ inverse, self.C[q] @ inverse, base) * self.units
                    for q, A in self.A.items()
                }
                return self._candidate(L, dict.fromkeys(self.A, T.T @ T))
            if least > 10 * _FLATTEST:  # the bound on P was not in the way
                break
        return None

    def _without_solver(
        self, given: Mapping[str, Matrix] | None, rate: float, frames: Mapping[str, Frame]
    ) -> Candidate | None:
        return self.riccati_gains(rate, frames) if given is None else self.gramians(given, rate, frames)

    def last_resorts(self, given: Mapping[str, Matrix] | None, rate: float) -> Iterator[Candidate | None]:
        """For faintly seen modes, and for rates at the edge of what is possible. Their overshoots may be large."""
        if given is not None:
            yield self.slowest_gramian(given, rate)
        for spared_rate in (rate * self.time * _SPARED, math.inf):
            yield self._without_solver(given, rate, self._graded_frames(spared_rate))
        if given is None and self.n <= CONVEX_STATES and len(self.A) <= _MANY_MODES:
            yield self.eliminated(rate)

    def candidates(self, given: Mapping[str, Matrix] | None, rate: float, *, quick: bool) -> Iterator[Candidate | None]:
        """Those with the smaller overshoot first; with `quick`, those that need no solver."""
        quick |= len(self.A) > _MANY_MODES
        if quick:
            yield self._without_solver(given, rate, self._plain_frames())
        if self.n <= CONVEX_STATES:
            yield from self._convex(given, rate)
        if not quick:
            yield self._without_solver(given, rate, self._plain_frames())

    def _convex(self, given: Mapping[str, Matrix] | None, rate: float) -> Iterator[Candidate | None]:
        finer = self.each if self.dwell > 0 else self._components()
        groupings = [self.one, finer] if finer != self.one else [self.one]
        if given is not None:
            yield from (self.analyse(given, rate, groups) for groups in groupings)
        elif self.dwell > 0 and finer != self.one:
            yield self.design(rate, self.one)
            yield from (self.design(rate, finer, jump) for jump in _JUMP_FACTORS)
        else:
            yield from (self.design(rate, groups) for groups in groupings)
