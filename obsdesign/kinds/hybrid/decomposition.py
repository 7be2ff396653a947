"""The observer (43), its gap map, and the proof that the map contracts.

In the coordinates (z_o, z_no), with z_o scaled so that P0 = I, the flow gain is (I, S) Π⁻¹ Hᵀ, where
    Π' = −λ Π − F_oᵀ Π − Π F_o + Hᵀ H,   S' = F_no + F_n S − S F_o,   and Π = I, S = K_no after a jump.
Then q = Π e_o and w = e_no − S e_o obey q' = −(λ + F_oᵀ) q and w' = F_n w. The gap map is the part that
comes from w, which the interval prover takes, plus a part from q that λ makes small. Where Π stays at I, as it does
for designed gains, both parts together are one linear flow, and only what rounding leaves is bounded by norms.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from flint import arb

from ...kernel.arithmetic.base import Arithmetic, Unproven
from ...kernel.arithmetic.scalars import plus, times, upper
from ...kernel.gap_maps.graph import Graph
from ...kernel.gap_maps.interval import peak
from ...kernel.gap_maps.steps import ClosedForm, GapMap, flow_map
from ...kernel.rules import overlaps
from ...model.schedule import clear_of_edges
from ...model.spec import or_zeros
from ...numerics.floats import FLOAT
from ...numerics.linear import Matrix, block_diagonal, norm, with_held_input
from .gains import DecompositionGains, SplitGains
from .spec import Hybrid

_TRUE_DECOMPOSITION = 1e-8  # residual blocks above this share make the closed form useless for searches
_STEADY = 1e-3  # Π counts as staying at I if its first rate of change would move it by less in the longest flow
_LARGEST_FLOW = 64  # states of `Blocks.steady_flow`; beyond them its check in balls takes too long
_FORGOTTEN = 1e-12  # if the shortest flow leaves this share of q, a crude bound on its part costs nothing


class Blocks:
    """The plant in the gains' coordinates. `start` is Π after a jump, which is I but for rounding.

    `flow_residual` and `output_residual` bound the blocks of F and of Hcᵀ Rc⁻¹ Hc that a true decomposition makes zero.
    """

    def __init__(self, spec: Hybrid, gains: SplitGains, arithmetic: Arithmetic = FLOAT) -> None:
        lift, plant, (D_o, D_no) = arithmetic.lift, spec.plant, spec.bases(gains)
        at_jumps = gains if isinstance(gains, DecompositionGains) else DecompositionGains()
        self.seen, self.unseen, self.forgetting = D_o.shape[1], D_no.shape[1], gains.forgetting or 0.0
        o, self.arithmetic = self.seen, arithmetic
        self.unit = lift(np.eye(o) if gains.P0 is None else FLOAT.metric(gains.P0, "gains.P0").inverse)
        self.start = self.unit if gains.P0 is None else self._product(self.unit.T, self._product(gains.P0, self.unit))
        D = np.hstack([D_o @ self.unit, lift(D_no)])
        V, H = arithmetic.inverse(D), plant.flow_output @ D
        F = V @ self._product(plant.F, D)
        self.D_o, self.D_no, self.V_o, self.V_no = D[:, :o], D[:, o:], V[:o], V[o:]
        self.F_o, self.F_no, self.F_n = F[:o, :o], F[o:, :o], F[o:, o:]
        self.back = H[:, :o].T if gains.Rc is None else H[:, :o].T @ arithmetic.inverse(lift(gains.Rc))
        self.source, self.K = self.back @ H[:, :o], or_zeros(at_jumps.K_no, self.unseen, o) @ self.unit
        self.flow_residual, self.output_residual = arithmetic.norm(F[:o, o:]), arithmetic.norm(self.back @ H[:, o:])
        self.sloped, self.back_slope, self.source_slope = (
            False,
            lift(np.zeros(H[:, :o].T.shape)),
            lift(np.zeros((o, o))),
        )
        if gains.weight_slope is not None:
            self.sloped, self.back_slope = True, H[:, :o].T @ lift(gains.weight_slope)
            self.source_slope, self._longest = self.back_slope @ H[:, :o], spec.timing.interval[1]
            self.output_residual = self._grown(self.output_residual, self.back_slope @ H[:, o:])
        self.J, self.Hd = plant.J, plant.jump_output
        self.jump_gains = at_jumps.jump_gains(self.unseen, len(self.Hd))

    def _grown(self, size: float, slope: Matrix) -> float:
        """A bound on a term of this size, to which `weight_slope` adds τ · slope."""
        more = times(self.arithmetic.norm(slope), self._longest) if self.sloped else 0.0
        return float(plus(size, more)) if more else size

    def is_true(self, time_scale: float) -> bool:
        """Whether the blocks that should be zero hold no more than rounding. In floating point only."""
        return bool(
            self.flow_residual <= _TRUE_DECOMPOSITION * (norm(self.F_o) + norm(self.F_n) + 1 / time_scale)
            and self.output_residual <= _TRUE_DECOMPOSITION * norm(self.source)
        )

    def gathered(self, gap: float) -> tuple[Matrix, Matrix]:
        """E and G with Π(gap) = E Π(0) Eᵀ + G."""
        arithmetic, o = self.arithmetic, self.seen
        E, G = arithmetic.flow_and_noise(self.half, self.source, gap)
        if not self.sloped:
            return E, G
        # The flow of (half, I; 0, half) holds u E(u), so this has ∫ E slope Eᵀ du and ∫ u E slope Eᵀ du.
        twice = block_diagonal(self.half, self.half) + arithmetic.lift(np.eye(2 * o, k=o))
        both = arithmetic.flow_and_noise(twice, block_diagonal(np.zeros((o, o)), self.source_slope), gap)[1]
        return E, G + both[o:, o:] * arithmetic.lift(gap) - both[:o, o:]

    def _product(self, left: Matrix, right: Matrix) -> Matrix:
        return -self.arithmetic.minus_product(np.zeros((len(left), right.shape[1])), left, right)

    @property
    def N(self) -> Matrix:
        """w just after a jump, from the error."""
        return self.V_no - self.K @ self.V_o

    @property
    def half(self) -> Matrix:
        """Π' = half Π + Π halfᵀ + source."""
        return -self.arithmetic.shifted(self.F_o.T, self.forgetting / 2)

    @cached_property
    def first_change(self) -> float:
        """A bound on ‖Π'‖ just after a jump, with all that `weight_slope` adds to the source later."""
        first = self.arithmetic.norm(self.half @ self.start + self.start @ self.half.T + self.source)
        return self._grown(first, self.source_slope)

    @property
    def fading(self) -> Matrix:
        """q' = fading q."""
        return -self.arithmetic.shifted(self.F_o.T, self.forgetting)

    def jump(self, L: Matrix) -> Matrix:
        return self.arithmetic.minus_product(self.J, self.D_no @ L, self.Hd)

    def jumps(self, low: float, high: float) -> list[tuple[float, float, Matrix]]:
        """J − D_no L_d,no Hd on each range of flow lengths."""
        return [(a, b, self.jump(L)) for a, b, L in overlaps(self.jump_gains, [(low, high)])]

    @cached_property
    def slope(self) -> GapMap:
        """S(τ), entry by entry, as the flow of a linear system with a constant input."""
        operator = np.kron(self.F_n, np.eye(self.seen)) - np.kron(np.eye(self.unseen), self.F_o.T)
        start = np.vstack([self.K.reshape(-1, 1), np.ones((1, 1))])
        generator = with_held_input(operator, self.F_no.reshape(-1, 1))
        return GapMap(np.eye(len(start))[:-1], generator, start, 0.0, 0.0)

    @cached_property
    def steady_flow(self) -> GapMap | None:
        """(D_o + D_no S) q + D_no w, which is the error if Π = I; None if too large.

        With s = (the entries of S, 1), the products s ⊗ q obey a linear equation, and S q is a sum of some of them.
        """
        o, u, lift = self.seen, self.unseen, self.arithmetic.lift
        if not o:
            return GapMap(self.D_no, self.F_n, self.N, 0.0, 0.0)
        if not u:
            return GapMap(self.D_o, self.fading, self.start @ self.V_o, 0.0, 0.0)
        if (u * o + 1) * o + u > _LARGEST_FLOW:
            return None
        products = np.kron(self.slope.generator, np.eye(o)) + np.kron(np.eye(u * o + 1), self.fading)
        sums = lift(np.kron(np.eye(u), np.eye(o).reshape(1, -1)))
        left = np.hstack([self.D_no @ sums, self.D_o, self.D_no])
        right = np.vstack([np.kron(self.slope.right, np.eye(o)) @ (self.start @ self.V_o), self.N])
        return GapMap(left, block_diagonal(products, self.F_n), right, 0.0, 0.0)


class FlowBounds:
    """Bounds on exp(rate·τ) ‖after · (error flow over τ) · before‖ for all flow lengths."""

    def __init__(self, spec: Hybrid, blocks: Blocks, rate: float) -> None:
        self.blocks, self.arithmetic, (low, high) = blocks, blocks.arithmetic, spec.timing.interval
        self.rate, fading = rate, blocks.fading
        self.q_any, self.q_full = (self._peak(fading, start, high, rate) for start in (0.0, low))
        self.w_any = self._peak(blocks.F_n, 0.0, high, rate)
        self.slope = peak(blocks.slope.on(0.0, high), self.arithmetic, 0.05) if blocks.seen * blocks.unseen else 0.0
        self.inverse, self.drift = self._information(high) if blocks.seen else (0.0, 0.0)
        self.coupling = self._coupling(fading, plus(1.0, self.drift) if blocks.seen else 0.0, high, rate)
        self.steady_flow = blocks.steady_flow if self.drift < 1 else None

    def _coupling(self, fading: Matrix, largest: float, high: float, rate: float) -> Matrix:
        """Bounds on what the residual blocks add to (q, w) in a flow, per unit of (q, w) at its start.

        They feed e_no = w + S Π⁻¹ q back into q' and w'. So X = ∫|e_no| is at most exposure · (start + feedback · X).
        """
        blocks, half = self.blocks, self.blocks.forgetting / 2
        if not (blocks.flow_residual or blocks.output_residual):
            return np.zeros((2, 2))
        feedback = times(np.array([largest, self.slope]), blocks.flow_residual)
        feedback[0] = plus(feedback[0], blocks.output_residual)
        q_integral = times(self.q_any, high)
        if half * high > 1:
            q_integral = min(q_integral, upper(self._peak(fading, 0.0, high, upper(arb(rate) + half)) / arb(half)))
        exposure = np.array([times(self.slope, self.inverse, q_integral), times(self.w_any, high)])
        if not (loop := plus(*times(exposure, feedback))) < 0.5:
            return np.full((2, 2), math.inf)
        into = times(feedback, np.array([self.q_any, self.w_any]))
        return times(into[:, None], exposure[None], upper(1 / (1 - arb(loop))))

    def _peak(self, A: Matrix, low: float, high: float, rate: float = 0.0) -> float:
        return peak(flow_map(A, low, high).shifted(rate, self.arithmetic), self.arithmetic) if len(A) else 0.0

    def _information(self, high: float) -> tuple[float, float]:
        """Bounds on ‖Π⁻¹‖ and ‖Π − I‖ during a flow. Π' is its first value, carried along the flow of `half`."""
        arithmetic, half, source, start = self.arithmetic, self.blocks.half, self.blocks.source, self.blocks.start
        first, offset = self.blocks.first_change, arithmetic.norm(start - np.eye(len(half)))
        drift = upper(arb(self._peak(half, 0.0, high)) ** 2 * first * high + offset)
        if drift < 0.5:  # P0 is the steady state of Π, or nearly
            return upper(1 / (1 - arb(drift))), drift
        inverse = math.inf
        for early in (min(high, 2.0**k / max(arithmetic.norm(half), 1 / high)) for k in range(-2, 8) if offset < 0.5):
            # Until then Π is above what is left of P0; afterwards above the Gramian of that time.
            try:
                later = arithmetic.norm(arithmetic.inverse(arithmetic.flow_and_noise(half, source, early)[1]))
            except (np.linalg.LinAlgError, Unproven):
                arithmetic.keep_time()
                continue
            inverse = min(inverse, max(later, upper(arb(self._peak(-half, 0.0, early)) ** 2 / (1 - arb(offset)))))
        return inverse, drift

    def _through(self, after: Matrix, before: Matrix, q: float, w: float) -> float:
        """The bound, given what the linear flows do to q and to w."""
        blocks, norm = self.blocks, self.arithmetic.norm
        from_w = norm(after @ blocks.D_no)
        from_q = times(plus(norm(after @ blocks.D_o), times(from_w, self.slope)), self.inverse)
        start = np.array([norm(blocks.start @ blocks.V_o @ before), norm(blocks.N @ before)])
        terms = times(np.array([[from_q], [from_w]]), plus(np.diag([q, w]), self.coupling), start)
        return float(functools.reduce(plus, terms.flat))

    def remainder(self, after: Matrix, before: Matrix) -> float:
        """What a flow of admissible length adds to the part that comes from w."""
        return self._through(after, before, self.q_full, 0.0)

    def deviation(self, after: Matrix, before: Matrix) -> float:
        """What a flow of admissible length adds to the steady flow, as Π⁻¹ − I = Π⁻¹ (I − Π)."""
        return self._through(after, before, times(self.q_full, self.drift), 0.0)

    def whole(self, after: Matrix, before: Matrix, low: float, high: float) -> float:
        """For flows from `low` to `high`, which may be shorter than is admissible."""
        crude = self._through(after, before, self.q_any, self.w_any)
        deviation = self._through(after, before, times(self.q_any, self.drift), 0.0)
        if self.steady_flow is None or not deviation < crude:
            return crude
        steady = self.steady_flow.on(low, high).shifted(self.rate, self.arithmetic).between(after, before)
        try:
            return min(crude, float(plus(peak(steady, self.arithmetic), deviation)))
        except Unproven:
            self.arithmetic.keep_time()
            return crude


class ErrorFlow:
    """The error over one flow, in closed form: out of x into (q, w), along their linear flows, and back."""

    def __init__(self, spec: Hybrid, blocks: Blocks) -> None:
        self.blocks, self.bounds = blocks, functools.cache(functools.partial(FlowBounds, spec, blocks))
        self._hidden, self._interval = flow_map(blocks.F_n, 0.0, 0.0), spec.timing.interval

    @cached_property
    def _lasting_flow(self) -> GapMap | None:
        """The steady flow, if Π is steady and q outlasts the shortest flow. This only chooses between sound bounds."""
        blocks, (low, high) = self.blocks, self._interval
        if not (blocks.seen and blocks.first_change * high < _STEADY):
            return None
        left = flow_map(blocks.arithmetic.middle(blocks.fading), low, low)(low)
        return blocks.steady_flow if np.abs(left).max() > _FORGOTTEN else None

    def __call__(self, gap: float) -> Matrix:
        blocks, arithmetic = self.blocks, self.blocks.arithmetic
        if not blocks.seen:
            return blocks.D_no @ self._hidden(gap, arithmetic) @ blocks.N
        E, gathered = blocks.gathered(gap)
        S = blocks.slope(gap, arithmetic).reshape(blocks.unseen, blocks.seen)
        from_q = (blocks.D_o + blocks.D_no @ S) @ arithmetic.inverse(E @ blocks.start @ E.T + gathered)
        fading = arithmetic.lift((-arb(blocks.forgetting) * gap / 2).exp())
        along = block_diagonal(E * fading, self._hidden(gap, arithmetic))
        if arithmetic is not FLOAT:
            part = np.repeat([0, 1], [blocks.seen, blocks.unseen])
            along = arithmetic.widened(along, self.bounds(0.0).coupling[np.ix_(part, part)])
        return np.hstack([from_q, blocks.D_no]) @ along @ np.vstack([blocks.start @ blocks.V_o, blocks.N])

    def step(self, low: float, high: float, jump: Matrix, *, split: bool) -> ClosedForm:
        """A flow and then `jump`. With `split`, its length is admissible, and the interval prover gets a main part."""
        blocks, main = self.blocks, None
        bound: Callable[..., float] = functools.partial(FlowBounds.whole, low=low, high=high)
        if split and (steady := self._lasting_flow):
            main, bound = steady.on(low, high).between(jump, None), FlowBounds.deviation
        elif split:
            main = GapMap(jump @ blocks.D_no, blocks.F_n, blocks.N, low, high) if blocks.unseen else None
            bound = FlowBounds.remainder
        return ClosedForm(
            lambda gap: jump @ self(gap), main, lambda a, b, rate: bound(self.bounds(rate), a @ jump, b), low, high
        )


def witness_graph(spec: Hybrid, gains: DecompositionGains, arithmetic: Arithmetic) -> Graph:
    try:
        blocks = Blocks(spec, gains, arithmetic)
    except Unproven:
        if arithmetic is not FLOAT:
            raise
        return Graph(())
    if arithmetic is FLOAT and not blocks.is_true(spec.time_scale):
        return Graph(())
    flow, pieces = ErrorFlow(spec, blocks), clear_of_edges(blocks.jump_gains, [spec.timing.interval])
    return Graph.loops(flow.step(low, high, blocks.jump(L), split=True) for low, high, L in pieces)


def require_weights(gains: SplitGains, arithmetic: Arithmetic) -> None:
    for key in ("Rc", "weight_slope"):
        if (weight := getattr(gains, key)) is not None:
            arithmetic.metric(weight, f"gains.{key}")


def graph(spec: Hybrid, gains: DecompositionGains, arithmetic: Arithmetic) -> Graph:
    require_weights(gains, arithmetic)
    blocks, (low, high) = Blocks(spec, gains, arithmetic), spec.timing.interval
    flow = ErrorFlow(spec, blocks)
    steps = [flow.step(*piece, split=True) for piece in blocks.jumps(low, high)]
    first = [flow.step(*piece, split=False) for piece in blocks.jumps(0.0, high)]
    flowing = flow.step(0.0, high, np.eye(len(spec.plant.F)), split=False)
    return Graph.loops(steps, first, [flowing], start=flowing)
