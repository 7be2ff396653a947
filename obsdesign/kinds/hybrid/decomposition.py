"""The observer (43), its gap map, and the proof that the map contracts.

In the coordinates (z_o, z_no), with z_o scaled so that P0 = I, the flow gain is (I, S) Π⁻¹ Hᵀ, where
    Π' = −λ Π − F_oᵀ Π − Π F_o + Hᵀ H,   S' = F_no + F_n S − S F_o,   and Π = I, S = K_no after a jump.
Then q = Π e_o and w = e_no − S e_o obey q' = −(λ + F_oᵀ) q and w' = F_n w. The gap map is the part that
comes from w, which the interval prover takes, plus a part from q that λ makes small.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...model.outcome import Guarantee
from ...model.schedule import overlaps
from ...model.spec import or_zeros
from ...numerics.linear import Flow, Matrix, accumulated_noise, with_held_input
from ...proof.arithmetic import FLOAT, Arithmetic, Metric, Unproven
from ...proof.covariance import flow_and_noise
from ...proof.gapmap import GapMap, flow_map
from ...proof.interval import peak, prove_contraction
from .analysis import bases
from .spec import Gains, Hybrid

_SLACK = 1 + 1e-9


class Blocks:
    """The plant in the gains' coordinates. `leak` and `glimpse` are what rounding leaves of the zero blocks."""

    def __init__(self, spec: Hybrid, gains: Gains, arithmetic: Arithmetic = FLOAT) -> None:
        lift, plant, (D_o, D_no) = arithmetic.lift, spec.plant, bases(spec, gains)
        self.seen, self.unseen, self.forgetting = D_o.shape[1], D_no.shape[1], gains.forgetting or 0.0
        self.unit = lift(np.eye(self.seen)) if gains.P0 is None else arithmetic.metric(gains.P0, "gains.P0").inverse
        self.weight = lift(np.eye(len(plant.flow_output)))
        if gains.Rc is not None:
            self.weight = arithmetic.metric(gains.Rc, "gains.Rc").inverse.T
        D = np.hstack([lift(D_o) @ self.unit, lift(D_no)])
        V, o = arithmetic.inverse(D), self.seen
        F, H = V @ lift(plant.F) @ D, self.weight @ lift(plant.flow_output) @ D
        self.D_o, self.D_no, self.V_o, self.V_no = D[:, :o], D[:, o:], V[:o], V[o:]
        self.F_o, self.F_no, self.F_n, self.H = F[:o, :o], F[o:, :o], F[o:, o:], H[:, :o]
        self.K = lift(or_zeros(gains.K_no, self.unseen, o)) @ self.unit
        self.leak, self.glimpse = arithmetic.norm(F[:o, o:]), arithmetic.norm(H[:, o:])
        if arithmetic.eps:
            noise, columns = 8 * len(D) * arithmetic.eps, np.abs(D[:, o:])
            self.leak += noise * arithmetic.norm(np.abs(V[:o]) @ np.abs(D) @ np.abs(V) @ np.abs(plant.F) @ columns)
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

    def slope(self) -> GapMap:
        """S(τ), entry by entry, as the flow of a linear system with a constant input."""
        operator = np.kron(self.F_n, np.eye(self.seen)) - np.kron(np.eye(self.unseen), self.F_o.T)
        start = np.append(self.K.ravel(), 1.0)[:, None]
        return GapMap(np.eye(len(start))[:-1], with_held_input(operator, self.F_no.reshape(-1, 1)), start, 0.0, 0.0)


@dataclass(frozen=True)
class _ClosedForm(GapMap):
    """A gap map that is no single exponential. It serves searches and pictures, not the prover."""

    function: Callable[[float], Matrix] = np.eye  # type: ignore[assignment]

    def __call__(self, gap: float) -> Matrix:
        return self.function(gap)


def gap_maps(spec: Hybrid, gains: Gains) -> list[GapMap]:
    blocks = Blocks(spec, gains)
    if blocks.leak * spec.time_scale + blocks.glimpse * math.sqrt(spec.time_scale) > 1e-9:
        return []  # the closed form holds only for a true decomposition
    half = -(blocks.F_o + blocks.forgetting / 2 * np.eye(blocks.seen)).T
    forget, hidden, slope = Flow(half), Flow(blocks.F_n), blocks.slope()

    def flowed(gap: float) -> Matrix:
        E = forget(gap)
        information = E @ E.T + accumulated_noise(half, blocks.H.T @ blocks.H, gap)
        seen = np.linalg.solve(information, E @ blocks.V_o) * math.exp(-blocks.forgetting * gap / 2)
        S = slope(gap).reshape(blocks.unseen, blocks.seen)
        return (blocks.D_o + blocks.D_no @ S) @ seen + blocks.D_no @ hidden(gap) @ blocks.N

    identity = np.eye(len(blocks.J))
    return [
        _ClosedForm(jump, spec.plant.F, identity, low, high, function=lambda gap, jump=jump: jump @ flowed(gap))  # type: ignore[misc]
        for low, high, jump in blocks.jumps(*spec.timing.interval)
    ]


class FlowBounds:
    """Bounds on exp(rate·τ) ‖after · (error flow over τ) · before‖ for all flow lengths."""

    def __init__(self, spec: Hybrid, blocks: Blocks, rate: float, arithmetic: Arithmetic) -> None:
        self.blocks, self.arithmetic, (low, high) = blocks, arithmetic, spec.timing.interval
        lift, identity = arithmetic.lift, np.eye(blocks.seen)
        fading = -(blocks.F_o.T + lift(blocks.forgetting * identity))
        self.q_any, self.q_full = (self._peak(fading, start, high, rate) for start in (0.0, low))
        self.w_any = self._peak(blocks.F_n, 0.0, high, rate)
        self.slope = peak(blocks.slope().on(0.0, high), arithmetic, 0.05) if blocks.seen * blocks.unseen else 0.0
        self.inverse, largest = self._information(-(blocks.F_o.T + lift(blocks.forgetting / 2 * identity)), high)
        # Gronwall's inequality for the residual blocks, which feed e_no = w + S Π⁻¹ q back into q and w.
        feedback = (largest + self.slope) * blocks.leak + arithmetic.norm(blocks.H) * blocks.glimpse
        both = max(self.q_any, self.w_any)
        exponent = both * feedback * (1 + self.slope * self.inverse) * high if feedback else 0.0
        self.stray = both * math.expm1(exponent * _SLACK)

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
        for early in (min(high, 2.0**k / arithmetic.norm(half)) for k in range(-2, 8)):
            # Until then Π is above what is left of P0; afterwards above the Gramian of that time.
            gramian = flow_and_noise(half, source, arithmetic.lift(early), arithmetic)[1]
            try:
                later = arithmetic.norm(arithmetic.inverse(gramian))
            except (np.linalg.LinAlgError, ZeroDivisionError):
                continue
            if later * arithmetic.norm(gramian) * arithmetic.eps < 1e-7:
                inverse = min(inverse, 1.001 * max(later, self._peak(-half, 0.0, early) ** 2))
        return inverse, 1 + drift

    def _sides(self, after: Matrix, before: Matrix) -> tuple[float, float, float, float]:
        blocks, norm = self.blocks, self.arithmetic.norm
        from_w = norm(after @ blocks.D_no)
        from_q = (norm(after @ blocks.D_o) + from_w * self.slope) * self.inverse
        return from_q, from_w, norm(blocks.V_o @ before), norm(blocks.N @ before)

    def remainder(self, after: Matrix, before: Matrix) -> float:
        """What a flow of admissible length adds to the part that comes from w."""
        from_q, from_w, to_q, to_w = self._sides(after, before)
        return (from_q * self.q_full * to_q + (from_q + from_w) * self.stray * (to_q + to_w)) * _SLACK

    def whole(self, after: Matrix, before: Matrix) -> float:
        """For any flow up to the longest."""
        from_q, from_w, to_q, to_w = self._sides(after, before)
        return (
            from_q * self.q_any * to_q + from_w * self.w_any * to_w + (from_q + from_w) * self.stray * (to_q + to_w)
        ) * _SLACK


def check(spec: Hybrid, gains: Gains, P: Matrix, rate: float, arithmetic: Arithmetic) -> Guarantee:
    blocks, (low, high) = Blocks(spec, gains, arithmetic), spec.timing.interval
    metric: Metric = arithmetic.metric(P, "certificate.P", len(blocks.J))
    flows, identity = FlowBounds(spec, blocks, rate, arithmetic), np.eye(len(P))
    for start, end, jump in blocks.jumps(low, high):
        if not (allowance := flows.remainder(metric.R @ jump, metric.inverse)) < 1:
            raise Unproven("flows do not bring down the error in what they reveal far enough; lambda is too small")
        if blocks.unseen:
            prove_contraction(
                [GapMap(jump @ blocks.D_no, blocks.F_n, blocks.N, start, end)], metric, rate, arithmetic, allowance
            )
    entering = max(flows.whole(metric.R @ jump, identity) for _, _, jump in blocks.jumps(0.0, high))
    return Guarantee.of(rate, max(flows.whole(identity, identity), entering * flows.whole(identity, metric.inverse)))
