"""The gap maps of the observer (43) of Tran, Bernard and Marconi. `split` has the notation.

The error after a flow is D_no w + (D_o + D_no S) Π⁻¹ q. The interval prover takes the part that comes from w, and the
part from q, which λ makes small, is bounded by norms. Where Π stays at I, as it does for designed gains, both parts
together are one linear flow, and only what rounding leaves is bounded by norms.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.linalg
from flint import arb

from ..arithmetic.base import Unproven
from ..arithmetic.enclosed import Enclosed, Sizes
from ..arithmetic.scalars import plus, times, upper
from ..gap_maps.graph import Graph
from ..gap_maps.interval import peak
from ..gap_maps.steps import ClosedForm, GapMap, flow_map
from .split import Blocks

_STEADY = 1e-3  # Π counts as staying at I if its first rate of change would move it by less in the longest flow
_FORGOTTEN = 1e-12  # if the shortest flow leaves this share of q, a crude bound on its part costs nothing


class FlowBounds:
    """Bounds on exp(rate·τ) ‖after · (the error's flow over τ) · before‖, for all flow lengths τ.

    They are built from these bounds, of which the first three include exp(rate·τ):

        q_any, w_any    on what the linear flows do to q and to w, at any time within a flow
        q_full          on what a whole flow does to q
        slope           on ‖S‖
        inverse, drift  on ‖Π⁻¹‖ and on ‖Π − I‖
        coupling        on what the residual blocks add to (q, w), per unit of (q, w) at the start
    """

    def __init__(self, blocks: Blocks, rate: float) -> None:
        self.blocks = blocks
        self.arithmetic = blocks.arithmetic
        self.rate = rate
        shortest, self.longest = blocks.plant.flows
        self.q_any = self._peak(blocks.fading, 0.0, self.longest, rate)
        self.q_full = self._peak(blocks.fading, shortest, self.longest, rate)
        self.w_any = self._peak(blocks.F_n, 0.0, self.longest, rate)
        has_slope = blocks.seen and blocks.unseen
        self.slope = peak(blocks.slope.on(0.0, self.longest), self.arithmetic, 0.05) if has_slope else 0.0
        self.inverse, self.drift = self._information() if blocks.seen else (0.0, 0.0)
        self.coupling = self._coupling()
        self.steady_flow = blocks.steady_flow if self.drift < 1 else None

    def _peak(self, A: Enclosed, low: float, high: float, rate: float = 0.0) -> float:
        if not len(A):
            return 0.0
        return peak(flow_map(A, low, high, self.arithmetic).shifted(rate, self.arithmetic), self.arithmetic)

    def _information(self) -> tuple[float, float]:
        """Bounds on ‖Π⁻¹‖ and ‖Π − I‖ during a flow. Π' is its first value, carried along the flow of `half`."""
        arithmetic, half, longest = self.arithmetic, self.blocks.half, self.longest
        offset = arithmetic.norm(self.blocks.start - np.eye(len(half)))
        drift = upper(arb(self._peak(half, 0.0, longest)) ** 2 * self.blocks.first_change * longest + offset)
        if drift < 0.5:  # P0 is the steady state of Π, or nearly
            return upper(1 / (1 - arb(drift))), drift
        if not offset < 0.5:
            return math.inf, drift

        # Up to an early time Π is above what is left of P0. Afterwards it is above the Gramian of that time.
        inverse, speed = math.inf, max(arithmetic.norm(half), 1 / longest)
        for early in (min(longest, 2.0**k / speed) for k in range(-2, 8)):
            try:
                gramian = arithmetic.flow_and_noise(half, self.blocks.source, early)[1]
                afterwards = arithmetic.norm(arithmetic.inverse(gramian))
            except (np.linalg.LinAlgError, Unproven):
                arithmetic.keep_time()
                continue
            until_then = upper(arb(self._peak(-half, 0.0, early)) ** 2 / (1 - arb(offset)))
            inverse = min(inverse, max(afterwards, until_then))
        return inverse, drift

    def _coupling(self) -> Sizes:
        """The residual blocks feed e_no = w + S Π⁻¹ q back into q' and w'.

        Let X = ∫|e_no| over a flow. They then add at most feedback · X to (|q|, |w|), and a unit of each causes at most
        `exposure` of X. So X ≤ exposure · (start + feedback · X), which gives X ≤ exposure · start / (1 − loop gain).
        """
        blocks, half_rate = self.blocks, self.blocks.forgetting / 2
        if not (blocks.flow_residual or blocks.output_residual):
            return np.zeros((2, 2))
        largest_information = plus(1.0, self.drift) if blocks.seen else 0.0
        feedback = times(np.array([largest_information, self.slope]), blocks.flow_residual)
        feedback[0] = plus(feedback[0], blocks.output_residual)
        q_integral = times(self.q_any, self.longest)
        if half_rate * self.longest > 1:
            faster = self._peak(blocks.fading, 0.0, self.longest, upper(arb(self.rate) + half_rate))
            q_integral = min(q_integral, upper(faster / arb(half_rate)))
        exposure = np.array([times(self.slope, self.inverse, q_integral), times(self.w_any, self.longest)])
        if not (loop_gain := plus(*times(exposure, feedback))) < 0.5:
            return np.full((2, 2), math.inf)
        into = times(feedback, np.array([self.q_any, self.w_any]))
        return np.asarray(times(into[:, None], exposure[None], upper(1 / (1 - arb(loop_gain)))))

    def _through(self, after: Enclosed, before: Enclosed, q: float, w: float) -> float:
        """The bound, given those on what the linear flows do to q and to w."""
        blocks, norm = self.blocks, self.arithmetic.norm
        from_w = norm(after @ blocks.D_no)
        from_q = times(plus(norm(after @ blocks.D_o), times(from_w, self.slope)), self.inverse)
        start = np.array([norm(blocks.start @ blocks.V_o @ before), norm(blocks.N @ before)])
        terms = times(np.array([[from_q], [from_w]]), plus(np.diag([q, w]), self.coupling), start)
        return float(functools.reduce(plus, terms.flat))

    def remainder(self, after: Enclosed, before: Enclosed) -> float:
        """What a whole flow adds to the part that comes from w."""
        return self._through(after, before, self.q_full, 0.0)

    def deviation(self, after: Enclosed, before: Enclosed) -> float:
        """What a whole flow adds to the steady flow, as Π⁻¹ − I = Π⁻¹ (I − Π)."""
        return self._through(after, before, times(self.q_full, self.drift), 0.0)

    def whole(self, after: Enclosed, before: Enclosed, low: float, high: float) -> float:
        """All of it, for times from `low` to `high`, which may be shorter than a whole flow."""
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


class Steps:
    """Makes the gap maps. `error_flow` gives the error's flow over one length; searches call it, and no proof does."""

    def __init__(self, blocks: Blocks, error_flow: Callable[[float], Enclosed]) -> None:
        self.blocks = blocks
        self.error_flow = error_flow
        self.bounds = functools.cache(functools.partial(FlowBounds, blocks))

    @functools.cached_property
    def _lasting_flow(self) -> GapMap | None:
        """The steady flow, if Π is steady and q outlasts the shortest flow. This only chooses between sound bounds."""
        blocks, (shortest, longest) = self.blocks, self.blocks.plant.flows
        if not (blocks.seen and blocks.first_change * longest < _STEADY):
            return None
        left_of_q = scipy.linalg.expm(blocks.arithmetic.middle(blocks.fading) * shortest)
        return blocks.steady_flow if np.abs(left_of_q).max() > _FORGOTTEN else None

    def _step(
        self, low: float, high: float, jump: Enclosed, main: GapMap | None, bound: Callable[..., float]
    ) -> ClosedForm:
        def remainder(after: Enclosed, before: Enclosed, rate: float) -> float:
            return bound(self.bounds(rate), after @ jump, before)

        return ClosedForm(lambda length: jump @ self.error_flow(length), main, remainder, low, high)

    def whole_flow(self, low: float, high: float, jump: Enclosed) -> ClosedForm:
        """A flow of an allowed length and then the jump, with a main part for the interval prover."""
        blocks = self.blocks
        if steady := self._lasting_flow:
            return self._step(low, high, jump, steady.on(low, high).between(jump, None), FlowBounds.deviation)
        from_w = GapMap(jump @ blocks.D_no, blocks.F_n, blocks.N, low, high) if blocks.unseen else None
        return self._step(low, high, jump, from_w, FlowBounds.remainder)

    def any_flow(self, low: float, high: float, jump: Enclosed) -> ClosedForm:
        """Likewise for a flow that may be cut short. It only has a bound."""
        return self._step(low, high, jump, None, functools.partial(FlowBounds.whole, low=low, high=high))

    def graph(self) -> Graph:
        """Every timing that the plant allows is a path of it. Only the first flow may be shorter than the shortest."""
        blocks, (shortest, longest) = self.blocks, self.blocks.plant.flows
        steps = [self.whole_flow(*piece) for piece in blocks.jumps(shortest, longest)]
        first = [self.any_flow(*piece) for piece in blocks.jumps(0.0, longest)]
        flowing = self.any_flow(0.0, longest, blocks.arithmetic.identity(len(blocks.plant.F)))
        return Graph.loops(steps, first, [flowing], start=flowing)
