"""A hybrid plant in the coordinates x = D_o z_o + D_no z_no, of which flows reveal z_o.

There F has the blocks F_o, F_no and F_n, and the output is H z_o. The observers (43) and (76) of Tran, Bernard and
Marconi both add (I, S) Π⁻¹ Hᵀ (y − H ẑ_o) to the model in a flow, with

    Π' = −λ Π − F_oᵀ Π − Π F_o + Hᵀ H        S' = F_no + F_n S − S F_o

A jump resets Π to P0, and z_o is scaled so that P0 = I. Then q = Π e_o and w = e_no − S e_o obey the linear equations
q' = −(λ + F_oᵀ) q and w' = F_n w. That is why the error over a flow has a closed form.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arithmetic.base import Arithmetic, Unproven
from ..arithmetic.enclosed import Enclosed, Exact, Operand, arranged
from ..arithmetic.scalars import plus, times
from ..gap_maps.steps import GapMap
from ..rules import Range, overlaps, selects_always

_LARGEST_FLOW = 64  # states of `Blocks.steady_flow`; beyond them its check in balls takes too long


class HybridPlant(NamedTuple):
    """x' = F x and y = Hc x in a flow, whose length is within `flows`. At a jump y = Hd x, and then x⁺ = J x."""

    F: Exact
    J: Exact
    Hc: Exact
    Hd: Exact
    flows: Range


class Split(NamedTuple):
    """An observer's parameters. An absent weight is the identity.

    At the time τ into a flow, the output has the weight Rc⁻¹ + τ · `weight_slope`. S is `K_no` after a jump.
    `unit` scales z_o. Any invertible matrix is sound there, and the bounds need one that makes P0 nearly I.
    """

    D_o: Exact
    D_no: Exact
    forgetting: float
    P0: Exact | None
    unit: Exact
    Rc: Exact | None
    weight_slope: Exact | None
    K_no: Exact
    jump_gains: Sequence[tuple[Range, Exact]]

    def require_weights(self, arithmetic: Arithmetic) -> None:
        """Raises `Unproven` unless the output's weight is positive definite throughout a flow."""
        for name, weight in (("gains.Rc", self.Rc), ("gains.weight_slope", self.weight_slope)):
            if weight is not None:
                arithmetic.metric(weight, name)


class Blocks:
    """The plant's matrices in the split's coordinates, where (V_o; V_no) is the inverse of (D_o, D_no).

    `start` is Π after a jump, which is I but for rounding. `back` is Hᵀ with the output's weight, and `source` is the
    last term of Π'. A true decomposition makes a block of F and one of the weighted output zero; `flow_residual` and
    `output_residual` bound what the stored one leaves there.
    """

    def __init__(self, plant: HybridPlant, split: Split, arithmetic: Arithmetic) -> None:
        lift = arithmetic.lift
        self.plant = plant
        self.arithmetic = arithmetic
        self.seen = o = split.D_o.shape[1]
        self.unseen = split.D_no.shape[1]
        self.forgetting = split.forgetting
        self.jump_gains = split.jump_gains
        self.unit = lift(split.unit)
        self.start = (
            self.unit.T @ self.unit
            if split.P0 is None
            else self._product(self.unit.T, self._product(split.P0, self.unit))
        )
        self.K = split.K_no @ self.unit

        D = arranged.hstack([split.D_o @ self.unit, lift(split.D_no)])
        V = arithmetic.inverse(D)
        F = V @ self._product(plant.F, D)
        self.D_o, self.D_no = D[:, :o], D[:, o:]
        self.V_o, self.V_no = V[:o], V[o:]
        self.F_o, self.F_no, self.F_n = F[:o, :o], F[o:, :o], F[o:, o:]
        self.flow_residual = arithmetic.norm(F[:o, o:])

        H, unseen_output = plant.Hc @ self.D_o, plant.Hc @ self.D_no
        self.sloped = split.weight_slope is not None
        self.back = H.T if split.Rc is None else H.T @ arithmetic.inverse(lift(split.Rc))
        self.back_slope = lift(np.zeros(H.T.shape)) if split.weight_slope is None else H.T @ split.weight_slope
        self.source = self.back @ H
        self.source_slope = self.back_slope @ H
        self.output_residual = self._grown(self.back @ unseen_output, self.back_slope @ unseen_output)

    def _grown(self, term: Enclosed, slope: Enclosed) -> float:
        """A bound on the norm of term + τ · slope, throughout a flow."""
        size = self.arithmetic.norm(term)
        more = times(self.arithmetic.norm(slope), self.plant.flows[1]) if self.sloped else 0.0
        return float(plus(size, more)) if more else size

    def _product(self, left: Operand, right: Operand) -> Enclosed:
        """Accurate even where its terms cancel."""
        return -self.arithmetic.minus_product(np.zeros((len(left), right.shape[1])), left, right)

    @property
    def N(self) -> Enclosed:
        """It gives w just after a jump, from the error."""
        return self.V_no - self.K @ self.V_o

    @property
    def half(self) -> Enclosed:
        """Π' = half Π + Π halfᵀ + source."""
        return -self.arithmetic.shifted(self.F_o.T, self.forgetting / 2)

    @property
    def fading(self) -> Enclosed:
        """q' = fading q."""
        return -self.arithmetic.shifted(self.F_o.T, self.forgetting)

    @cached_property
    def first_change(self) -> float:
        """A bound on ‖Π'‖ just after a jump, with all that `weight_slope` adds to the source later."""
        return self._grown(self.half @ self.start + self.start @ self.half.T + self.source, self.source_slope)

    def jump(self, L: Exact) -> Enclosed:
        """What a jump with this gain does to the error: J − D_no L Hd."""
        return self.arithmetic.minus_product(self.plant.J, self.D_no @ L, self.plant.Hd)

    def jumps(self, low: float, high: float) -> list[tuple[float, float, Enclosed]]:
        """Ranges that cover these flow lengths, each with a jump that may end them."""
        if not selects_always(gaps for gaps, _ in self.jump_gains):
            raise Unproven("some flow length selects no gain", rounding=False)
        return [(first, last, self.jump(L)) for first, last, L in overlaps(self.jump_gains, [(low, high)])]

    @cached_property
    def slope(self) -> GapMap:
        """The entries of S(τ), row by row. With a constant 1 beside them, they are the state of a linear system."""
        count, lift = self.seen * self.unseen, self.arithmetic.lift
        operator = arranged.kron(self.F_n, np.eye(self.seen)) - arranged.kron(np.eye(self.unseen), self.F_o.T)
        generator = arranged.vstack([arranged.hstack([operator, self.F_no.reshape(-1, 1)]), np.zeros((1, count + 1))])
        start = arranged.vstack([self.K.reshape(-1, 1), np.ones((1, 1))])
        return GapMap(lift(np.eye(count, count + 1)), generator, start, 0.0, 0.0)

    @cached_property
    def steady_flow(self) -> GapMap | None:
        """(D_o + D_no S) q + D_no w, which is the error if Π = I; None if that system is too large.

        With s = (the entries of S, 1), the products s ⊗ q obey a linear equation, and S q is a sum of some of them.
        """
        o, u = self.seen, self.unseen
        if not o:
            return GapMap(self.D_no, self.F_n, self.N, 0.0, 0.0)
        first_q = self.start @ self.V_o
        if not u:
            return GapMap(self.D_o, self.fading, first_q, 0.0, 0.0)
        if (u * o + 1) * o + u > _LARGEST_FLOW:
            return None
        products = arranged.kron(self.slope.generator, np.eye(o)) + arranged.kron(np.eye(u * o + 1), self.fading)
        sums = np.kron(np.eye(u), np.eye(o).reshape(1, -1))
        left = arranged.hstack([self.D_no @ sums, self.D_o, self.D_no])
        right = arranged.vstack([arranged.kron(self.slope.right, np.eye(o)) @ first_q, self.N])
        return GapMap(left, self.arithmetic.block_diagonal(products, self.F_n), right, 0.0, 0.0)
