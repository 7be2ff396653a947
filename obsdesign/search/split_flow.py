"""The error over one flow of a hybrid observer with a split, for searches. `kernel.lemmas.split` has the notation."""

from __future__ import annotations

import functools

import numpy as np
from flint import arb

from ..kernel.arithmetic.enclosed import Enclosed, Sizes, arranged
from ..kernel.gap_maps.steps import flow_map
from ..kernel.lemmas.decomposition import FlowBounds
from ..kernel.lemmas.split import Blocks
from ..numerics.floats import FLOAT, evaluated


def gathered(blocks: Blocks, length: float) -> tuple[Enclosed, Enclosed]:
    """E and G with Π(length) = E Π(0) Eᵀ + G."""
    arithmetic, o = blocks.arithmetic, blocks.seen
    E, G = arithmetic.flow_and_noise(blocks.half, blocks.source, length)
    if not blocks.sloped:
        return E, G
    # The flow of (half, I; 0, half) holds u E(u), so this has ∫ E slope Eᵀ du and ∫ u E slope Eᵀ du.
    twice = arithmetic.block_diagonal(blocks.half, blocks.half) + np.eye(2 * o, k=o)
    both = arithmetic.flow_and_noise(twice, arithmetic.block_diagonal(np.zeros((o, o)), blocks.source_slope), length)[1]
    return E, G + both[o:, o:] * arithmetic.lift(length) - both[:o, o:]


class ErrorFlow:
    """In closed form: out of x into (q, w), along their linear flows, and back."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks = blocks
        self._hidden = flow_map(blocks.F_n, 0.0, 0.0, blocks.arithmetic)

    @functools.cached_property
    def _coupling(self) -> Sizes:
        """How far the residual blocks can move each entry of the flow of (q, w)."""
        part = np.repeat([0, 1], [self.blocks.seen, self.blocks.unseen])
        return FlowBounds(self.blocks, 0.0).coupling[np.ix_(part, part)]

    def __call__(self, length: float) -> Enclosed:
        blocks, arithmetic = self.blocks, self.blocks.arithmetic
        hidden: Enclosed = evaluated(self._hidden, length, arithmetic)
        if not blocks.seen:
            return blocks.D_no @ hidden @ blocks.N
        E, G = gathered(blocks, length)
        S = evaluated(blocks.slope, length, arithmetic).reshape(blocks.unseen, blocks.seen)
        from_q = (blocks.D_o + blocks.D_no @ S) @ arithmetic.inverse(E @ blocks.start @ E.T + G)
        fading = arithmetic.lift((-arb(blocks.forgetting) * length / 2).exp())
        along = arithmetic.block_diagonal(E * fading, hidden)
        if arithmetic is not FLOAT:
            along = arithmetic.widened(along, self._coupling)
        return arranged.hstack([from_q, blocks.D_no]) @ along @ arranged.vstack([blocks.start @ blocks.V_o, blocks.N])
