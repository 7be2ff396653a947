"""The observer (43), its gap map, and the proof that the map contracts.

In the coordinates (z_o, z_no), with z_o scaled so that P0 = I, the flow gain is (I, S) Π⁻¹ Hᵀ, where
    Π' = −λ Π − F_oᵀ Π − Π F_o + Hᵀ H,   S' = F_no + F_n S − S F_o,   and Π = I, S = K_no after a jump.
Then q = Π e_o and w = e_no − S e_o obey q' = −(λ + F_oᵀ) q and w' = F_n w. The gap map is the part that
comes from w, which the interval prover takes, plus a part from q that λ makes small.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...model.outcome import Guarantee
from ...model.schedule import clear_of_edges, overlaps
from ...model.spec import or_zeros
from ...numerics.linear import EPS, Flow, Matrix, accumulated_noise, block_diagonal, norm, with_held_input
from ...proof.arithmetic import FLOAT, Arithmetic, Metric, Unproven
from ...proof.covariance import flow_and_noise
from ...proof.gapmap import GapMap, flow_map
from ...proof.interval import peak, prove_contraction
from .analysis import bases
from .spec import Gains, Hybrid

_SLACK = 1 + 1e-9


class Blocks:
    """The plant in the gains' coordinates.

    `leak` and `glimpse` bound the blocks of F and Hc that a true decomposition makes zero. In floating point,
    `blur` bounds the error in F_n, and `distortion` the relative error that factoring P0 and Rc leaves.
    """

    def __init__(self, spec: Hybrid, gains: Gains, arithmetic: Arithmetic = FLOAT) -> None:
        lift, plant, (D_o, D_no) = arithmetic.lift, spec.plant, bases(spec, gains)
        self.seen, self.unseen, self.forgetting = D_o.shape[1], D_no.shape[1], gains.forgetting or 0.0
        self.unit, self.weight = lift(np.eye(self.seen)), lift(np.eye(len(plant.flow_output)))
        self.blur = self.distortion = 0.0
        if gains.P0 is not None:
            metric = arithmetic.metric(gains.P0, "gains.P0")
            self.unit, self.distortion = metric.inverse, 4 * arithmetic.eps * metric.condition**2
        if gains.Rc is not None:
            metric = arithmetic.metric(gains.Rc, "gains.Rc")
            self.weight, self.distortion = metric.inverse.T, self.distortion + 4 * arithmetic.eps * metric.condition**2
        D = np.hstack([lift(D_o) @ self.unit, lift(D_no)])
        V, o = arithmetic.inverse(D), self.seen
        F, H = V @ lift(plant.F) @ D, self.weight @ lift(plant.flow_output) @ D
        self.D_o, self.D_no, self.V_o, self.V_no = D[:, :o], D[:, o:], V[:o], V[o:]
        self.F_o, self.F_no, self.F_n, self.H = F[:o, :o], F[o:, :o], F[o:, o:], H[:, :o]
        self.K = lift(or_zeros(gains.K_no, self.unseen, o)) @ self.unit
        self.leak, self.glimpse = arithmetic.norm(F[:o, o:]), arithmetic.norm(H[:, o:])
        if arithmetic.eps:
            noise, columns = 8 * len(D) * arithmetic.eps, np.abs(D[:, o:])
            self._V_error = noise * np.abs(V) @ np.abs(D) @ np.abs(V)
            F_error = self._V_error @ np.abs(plant.F) @ columns
            self.leak, self.blur = self.leak + norm(F_error[:o]), norm(F_error[o:])
            self.glimpse += noise * arithmetic.norm(np.abs(self.weight) @ np.abs(plant.flow_output) @ columns)
        self.J, self.Hd = lift(plant.J), lift(plant.jump_output)
        self.jump_gains = [(gaps, lift(L)) for gaps, L in gains.jump_gains(self.unseen, len(self.Hd))]
        self._arithmetic = arithmetic

    @property
    def N(self) -> Matrix:
        """w just after a jump, from the error."""
        return self.V_no - self.K @ self.V_o

    def jumps(self, low: float, high: float) -> list[tuple[float, float, Matrix]]:
        """J − D_no L_d,no Hd on each range of flow lengths."""
        pieces = overlaps(self.jump_gains, [(low, high)])
        return [(a, b, self._arithmetic.minus_product(self.J, self.D_no @ L, self.Hd)) for a, b, L in pieces]

    def rounding(self, metric: Metric) -> float:
        """The error that floating point leaves in ‖jump · D_no · X · N‖_P, for ‖X‖ = 1."""
        if not self._arithmetic.eps:
            return 0.0
        size, o = np.abs(self.D_no), self.seen
        jump = np.abs(self.J) + size @ np.max([np.abs(L) for _, L in self.jump_gains], axis=0) @ np.abs(self.Hd)
        N_error = self._V_error[o:] + np.abs(self.K) @ self._V_error[:o]
        return norm(np.abs(metric.R) @ jump @ size) * norm(N_error @ np.abs(metric.inverse))

    def slope(self) -> GapMap:
        """S(τ), entry by entry, as the flow of a linear system with a constant input."""
        operator = np.kron(self.F_n, np.eye(self.seen)) - np.kron(np.eye(self.unseen), self.F_o.T)
        start = np.append(self.K.ravel(), 1.0)[:, None]
        return GapMap(np.eye(len(start))[:-1], with_held_input(operator, self.F_no.reshape(-1, 1)), start, 0.0, 0.0)


class ErrorFlow:
    """The error over one flow, in closed form: out of x into (q, w), along their linear flows, and back."""

    def __init__(self, spec: Hybrid, blocks: Blocks) -> None:
        self._spec, self._blocks, self._slope = spec, blocks, blocks.slope()
        self._half = -(blocks.F_o + blocks.forgetting / 2 * np.eye(blocks.seen)).T
        self._forget, self._hidden = Flow(self._half), Flow(blocks.F_n)

    def _factors(self, gap: float) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """The three factors, last first, and Π."""
        blocks, E = self._blocks, self._forget(gap)
        information = E @ E.T + accumulated_noise(self._half, blocks.H.T @ blocks.H, gap)
        S = self._slope(gap).reshape(blocks.unseen, blocks.seen)
        back = np.hstack([np.linalg.solve(information, (blocks.D_o + blocks.D_no @ S).T).T, blocks.D_no])
        along = block_diagonal(E * math.exp(-blocks.forgetting * gap / 2), self._hidden(gap))
        return back, along, np.vstack([blocks.V_o, blocks.N]), information

    def __call__(self, gap: float) -> Matrix:
        back, along, into, _ = self._factors(gap)
        return back @ along @ into

    @cached_property
    def _stray(self) -> Matrix:
        part = np.repeat([0, 1], [self._blocks.seen, self._blocks.unseen])
        return FlowBounds(self._spec, self._blocks, 0.0, FLOAT).stray[np.ix_(part, part)]

    def error(self, gap: float) -> Matrix:
        """Entry by entry, how far the closed form may be from the observer's true error."""
        blocks, (back, along, into, information) = self._blocks, self._factors(gap)
        units = np.sqrt(np.diag(information))
        condition = np.linalg.cond(information / np.outer(units, units)) if blocks.seen else 1.0
        share = 16 * EPS * condition * (len(into) + (norm(self._half) + norm(blocks.F_n)) * gap) + blocks.distortion
        return np.abs(back) @ (share * np.abs(along) + self._stray) @ np.abs(into)


@dataclass(frozen=True)
class _ClosedForm(GapMap):
    """M(v) = left · flow(v), which is no single exponential. It serves searches and pictures, not the prover."""

    flow: ErrorFlow = field(kw_only=True)

    def __call__(self, gap: float) -> Matrix:
        return self.left @ self.flow(gap)

    def shaken(self, gap: float, rng: np.random.Generator) -> Matrix:
        return self(gap) + np.abs(self.left) @ self.flow.error(gap) * rng.standard_normal(self.left.shape)


def gap_maps(spec: Hybrid, gains: Gains) -> list[GapMap]:
    try:
        blocks = Blocks(spec, gains)
    except Unproven:
        return []
    if blocks.leak > 1e-8 * (norm(blocks.F_o) + 1 / spec.time_scale) + 1e-8 * norm(blocks.F_n):
        return []  # the closed form holds only for a true decomposition
    if blocks.glimpse > 1e-8 * norm(blocks.H):
        return []
    flow, identity = ErrorFlow(spec, blocks), np.eye(len(blocks.J))
    return [
        _ClosedForm(FLOAT.minus_product(blocks.J, blocks.D_no @ L, blocks.Hd), spec.plant.F, identity, a, b, flow=flow)
        for a, b, L in clear_of_edges(blocks.jump_gains, [spec.timing.interval])
    ]


class FlowBounds:
    """Bounds on exp(rate·τ) ‖after · (error flow over τ) · before‖ for all flow lengths."""

    def __init__(self, spec: Hybrid, blocks: Blocks, rate: float, arithmetic: Arithmetic) -> None:
        self.blocks, self.arithmetic, (low, high) = blocks, arithmetic, spec.timing.interval
        lift, identity = arithmetic.lift, np.eye(blocks.seen)
        fading = -(blocks.F_o.T + lift(blocks.forgetting * identity))
        self.q_any, self.q_full = (self._peak(fading, start, high, rate) for start in (0.0, low))
        self.w_any, self.w_full = (self._peak(blocks.F_n, start, high, rate) for start in (0.0, low))
        self.slope = peak(blocks.slope().on(0.0, high), arithmetic, 0.05) if blocks.seen * blocks.unseen else 0.0
        self.inverse, largest = self._information(-(blocks.F_o.T + lift(blocks.forgetting / 2 * identity)), high)
        self.inverse *= 1 + 4 * blocks.distortion
        self.stray = self._stray(fading, largest, high, rate)

    def _stray(self, fading: Matrix, largest: float, high: float, rate: float) -> Matrix:
        """Bounds on what the residual blocks add to (q, w) in a flow, per unit of (q, w) at its start.

        They feed e_no = w + S Π⁻¹ q back into q' and w'. So X = ∫|e_no| is at most exposure · (start + feedback · X).
        """
        blocks, half = self.blocks, self.blocks.forgetting / 2
        into_q = largest * blocks.leak + self.arithmetic.norm(blocks.H) * blocks.glimpse
        feedback = np.array([into_q, self.slope * blocks.leak + blocks.blur])
        if not feedback.any():
            return np.zeros((2, 2))
        q_integral = self.q_any * high
        if half * high > 1:
            q_integral = min(q_integral, self._peak(fading, 0.0, high, math.nextafter(rate + half, math.inf)) / half)
        exposure = np.array([self.slope * self.inverse * q_integral, self.w_any * high])
        if not (loop := float(exposure @ feedback)) < 0.5:
            return np.full((2, 2), math.inf)
        return np.outer(feedback * [self.q_any, self.w_any], exposure) / (1 - loop)

    def _peak(self, A: Matrix, low: float, high: float, rate: float = 0.0) -> float:
        return peak(flow_map(A, low, high).shifted(rate, self.arithmetic), self.arithmetic) if len(A) else 0.0

    def _information(self, half: Matrix, high: float) -> tuple[float, float]:
        """Bounds on ‖Π⁻¹‖ and ‖Π‖ during a flow."""
        arithmetic, source = self.arithmetic, self.blocks.H.T @ self.blocks.H
        if not len(half):
            return 0.0, 0.0
        start = arithmetic.norm(half + half.T + source) + 64 * arithmetic.eps * len(half) * arithmetic.norm(half)
        drift = start * high * self._peak(half, 0.0, high) ** 2
        if drift < 0.5:  # P0 is the steady state of Π, or nearly
            return 1 / (1 - drift), 1 + drift
        inverse = math.inf
        for early in (min(high, 2.0**k / max(arithmetic.norm(half), 1 / high)) for k in range(-2, 8)):
            # Until then Π is above what is left of P0; afterwards above the Gramian of that time.
            gramian = flow_and_noise(half, source, arithmetic.lift(early), arithmetic)[1]
            try:
                later = arithmetic.norm(arithmetic.inverse(gramian))
            except (np.linalg.LinAlgError, ZeroDivisionError):
                continue
            if later * arithmetic.norm(gramian) * arithmetic.eps < 1e-7:
                inverse = min(inverse, 1.001 * max(later, self._peak(-half, 0.0, early) ** 2))
        return inverse, 1 + drift

    def _through(self, after: Matrix, before: Matrix, q: float, w: float) -> float:
        """The bound, given what the linear flows do to q and to w."""
        blocks, norm = self.blocks, self.arithmetic.norm
        from_w = norm(after @ blocks.D_no)
        from_q = (norm(after @ blocks.D_o) + from_w * self.slope) * self.inverse
        start = np.array([norm(blocks.V_o @ before), norm(blocks.N @ before)])
        bound = float(np.array([from_q, from_w]) @ (np.diag([q, w]) + self.stray) @ start) * _SLACK
        return math.inf if math.isnan(bound) else bound

    def remainder(self, after: Matrix, before: Matrix) -> float:
        """What a flow of admissible length adds to the part that comes from w."""
        return self._through(after, before, self.q_full, 0.0)

    def whole(self, after: Matrix, before: Matrix) -> float:
        """For any flow up to the longest."""
        return self._through(after, before, self.q_any, self.w_any)


def check(spec: Hybrid, gains: Gains, P: Matrix, rate: float, arithmetic: Arithmetic) -> Guarantee:
    blocks, (low, high) = Blocks(spec, gains, arithmetic), spec.timing.interval
    metric: Metric = arithmetic.metric(P, "certificate.P", len(blocks.J))
    flows, identity = FlowBounds(spec, blocks, rate, arithmetic), np.eye(len(P))
    if not (rounding := blocks.rounding(metric) * flows.w_full) < 0.5:
        raise Unproven("rounding errors in the change of basis could hide a failure", rounding=True)
    for start, end, jump in blocks.jumps(low, high):
        if not (allowance := flows.remainder(metric.R @ jump, metric.inverse) + rounding) < 1:
            raise Unproven(
                "flows do not bring down the error in what they reveal far enough: "
                "lambda is too small, or D_no is not what flows hide"
            )
        if blocks.unseen:
            prove_contraction(
                [GapMap(jump @ blocks.D_no, blocks.F_n, blocks.N, start, end)], metric, rate, arithmetic, allowance
            )
    entering = max(flows.whole(metric.R @ jump, identity) for _, _, jump in blocks.jumps(0.0, high))
    return Guarantee.of(rate, max(flows.whole(identity, identity), entering * flows.whole(identity, metric.inverse)))
