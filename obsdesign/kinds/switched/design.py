"""Proposes the continuous gains by LMI, and completes them with the location observer and the signatures."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from ...numerics.continuous import riccati_gain
from ...numerics.linear import Flow, Matrix, rounded, symmetric
from ...numerics.scaling import rescaled, row_sizes
from ...numerics.search import Aim, GiveUp, Search
from ...numerics.solver import at_least, proposer, solve
from ...proof.arithmetic import FLOAT, Unproven
from ...synthesis.rates import rising_rates
from ...synthesis.routes import CONVEX_STATES
from ..base import Proposal
from .certificate import Norms
from .location import Machine, needed_signatures
from .signatures import residual_generator
from .spec import Certificate, Gains, Switched

Found = tuple[Mapping[str, Matrix], Certificate, str]
_JUMP_FACTORS = (3.0, 20.0, 300.0, 1e4)
_WIDEST = 1e7


class _Programs:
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

    def _unknowns(self, common: bool) -> tuple[dict[str, cp.Variable], cp.Variable, list[cp.Constraint]]:
        """I ⪯ Pᵢ ⪯ spread·I; the spread is the square of the overshoot."""
        variables = [cp.Variable((self.n, self.n), symmetric=True) for _ in range(1 if common else len(self.A))]
        spread = cp.Variable()
        bounds = [bound for P in variables for bound in (at_least(P, 1.0), at_least(-P, -spread))]
        return dict(zip(self.A, variables * len(self.A), strict=False)), spread, [*bounds, spread <= _WIDEST]

    def _certificate(self, P: Mapping[str, Matrix], common: bool) -> Certificate:
        plain = {name: symmetric(M) / np.outer(self.scales, self.scales) for name, M in P.items()}
        return Certificate(P=next(iter(plain.values()))) if common else Certificate(P_of=plain)

    def design(self, rate: float, jump: float) -> Found | None:
        """Pⱼ ⪯ jump·Pᵢ on each transition, paid for by a faster decay in each mode. A jump of 1 is one common P."""
        common = jump == 1
        level = rate * self.time * 1.002 + 1e-4 + (0.0 if common else math.log(jump * 1.002) / (2 * self.dwell))
        (P, spread, constraints), effort = self._unknowns(common), cp.Variable()
        Y = {name: cp.Variable(C.T.shape) for name, C in self.C.items()}
        for name, A in self.A.items():
            constraints += [
                at_least(Y[name] @ self.C[name] - P[name] @ A - level * P[name]),
                cp.norm(Y[name], "fro") <= effort,
            ]
        constraints += [] if common else [at_least(jump * P[i] - P[j]) for i, j in self.spec.switches]
        total = sum(cp.norm(y, "fro") for y in Y.values()) / len(Y)
        if not (
            solution := solve(cp.Minimize(spread + 0.1 * (effort + total) / (1 + level)), constraints, self.search)
        ):
            return None
        L = {name: np.linalg.solve(solution[P[name]], solution[Y[name]]) * self.units for name in self.A}
        certificate = self._certificate({name: solution[variable] for name, variable in P.items()}, common)
        return L, certificate, proposer(self.search, "one P" if common else "one P per mode")

    def analyse(self, L: Mapping[str, Matrix], rate: float, common: bool) -> Found | None:
        level, (P, spread, constraints) = rate * self.time * 1.001 + 1e-5, self._unknowns(common)
        F = {name: A - L[name] / self.units @ self.C[name] + level * np.eye(self.n) for name, A in self.A.items()}
        stays = {} if common else {name: Flow(M)(self.dwell) for name, M in F.items()}
        if not all(np.isfinite(E).all() for E in stays.values()):
            return None
        constraints += [at_least(-P[name] @ M) for name, M in F.items()]
        constraints += [at_least(0.99999 * P[i] - stays[i].T @ P[j] @ stays[i]) for i, j in self.spec.switches if stays]
        if not (solution := solve(cp.Minimize(spread), constraints, self.search)):
            return None
        certificate = self._certificate({name: solution[variable] for name, variable in P.items()}, common)
        return L, certificate, proposer(self.search, "one P" if common else "one P per mode")

    def riccati(self, rate: float, speed: float) -> Found | None:
        found = {
            name: riccati_gain(A, self.C[name], rate * self.time * 1.01 + speed, speed) for name, A in self.A.items()
        }
        designs = {name: design for name, design in found.items() if design}
        if len(designs) < len(found):
            return None
        P = {name: np.linalg.inv(covariance) for name, (_, covariance) in designs.items()}
        return (
            {name: L * self.units for name, (L, _) in designs.items()},
            self._certificate(P, False),
            "Riccati equations",
        )

    def candidates(self, given: Mapping[str, Matrix] | None, rate: float) -> Iterator[Found | None]:
        small, dwelling = self.n <= CONVEX_STATES, self.dwell > 0 or not self.spec.switches
        if given is not None:
            yield from (self.analyse(given, rate, common) for common in (True, False))
            return
        for jump in (1.0, *_JUMP_FACTORS * (self.dwell > 0)) if small else ():
            yield self.design(rate, jump)
        for speed in (1.0, 3.0, 10.0, 30.0) if dwelling else ():
            yield (found := self.riccati(rate, speed / (self.dwell or 1.0)))
            if found and small:
                yield self.analyse(found[0], rate, False)


def _finder(
    spec: Switched, given: Gains | None, delay: float, search: Search
) -> Callable[[float], tuple[Found, float] | None]:
    """For a rate: gains and a certificate that pass, and the detection delay that they allow."""
    programs, detection = _Programs(spec, delay, search), spec.detection
    open_delay = detection is not None and detection.delay is None and not (given and given.delay)

    def find(rate: float) -> tuple[Found, float] | None:
        nearest: tuple[float, Found] | None = None
        for found in filter(None, programs.candidates(given.L if given else None, rate)):
            try:
                norms = Norms(spec, found[0], found[1], rate, FLOAT)
            except Unproven:
                continue
            if norms.failing_switch(delay):
                continue
            if detection is None or detection.error_bound is None:
                return found, delay
            allowed = detection.error_bound / (1.05 * norms.error_per_delay() or 1e-300)
            if allowed >= delay:
                return found, delay
            nearest = max(nearest or (allowed, found), (allowed, found), key=lambda pair: pair[0])
        if nearest is not None and not open_delay and rate <= spec.required_rate:
            return nearest[1], delay  # the judge says by how much the error bound is missed
        return (nearest[1], rounded(nearest[0], 3, up=False)) if nearest and open_delay else None

    return find


def propose(spec: Switched, given: Gains | None, aim: Aim, search: Search) -> Iterator[Proposal[Gains, Certificate]]:
    detection, dwell = spec.detection, spec.timing.min_dwell
    marked: Any = (given and given.signatures) or (detection and detection.signatures) or needed_signatures(spec)
    if marked is None or (machine := Machine(spec, marked)).events_until_known() is None:
        raise GiveUp("the events and signatures do not make the mode known; `obsdesign diagnose` says why")
    if marked and detection is None:
        residual_generator(spec, next(iter(marked)), None, dwell)
    fixed = detection and (detection.delay or (given and given.delay))
    if detection and (fixed or 0.0) >= dwell:
        raise GiveUp("the detection delay must be shorter than timing.min_dwell")
    automaton = given.automaton if given and given.automaton else machine.automaton()
    for delay in [fixed or 0.0] if fixed or detection is None else [dwell / 2, dwell / 10]:
        find = _finder(spec, given, delay, search)
        for rate, ((L, certificate, name), allowed) in rising_rates(find, aim, spec.time_scale, search):
            own = (given.signatures if given else None) or {}
            generators = {mode: residual_generator(spec, mode, own.get(mode), allowed) for mode in marked}
            gains = Gains(
                L=L,
                delay=allowed if detection and detection.delay is None else None,
                signatures={mode: gain for mode, (gain, _) in generators.items()} or None,
                automaton=automaton,
            )
            proofs = {mode: proof for mode, (_, proof) in generators.items()} or None
            yield Proposal(gains, certificate.model_copy(update={"signatures": proofs}), rate, name, exact=True)
