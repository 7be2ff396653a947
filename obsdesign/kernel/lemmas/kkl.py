"""The proof for the KKL observer (76) of Tran, Bernard and Marconi, where T is left-invertible on every timing.

In a flow, η = T e_no − Γ ω̂ − B_o e_o, taken at its start, gives with E = exp(F_n τ) and X = exp(−F τ)
    e_no = E T† η + E (T† B_o X_oo − X_no) e_o,
while λ makes e_o small. The jump is (66), in the coordinates of x:
    η⁺ = γA η + (γA B_o X_oo − γA T X_no + T⁺ J_noo − B_d H_d,o − B_o J_o) e_o,    e_o⁺ = J_o e_o + J_ono e_no.
So |η|_Q and |e_o| stay below a positive system with two states, which must be stable at the rate.
"""

from __future__ import annotations

from flint import arb, fmpq_mat

from ..arithmetic.base import Arithmetic, Unproven
from ..arithmetic.enclosed import Enclosed, Exact
from ..arithmetic.scalars import rational, upper
from ..gap_maps.interval import peak
from ..gap_maps.steps import flow_map
from ..views import View
from .decomposition import FlowBounds
from .immersion import Filter, Immersion
from .split import Blocks, HybridPlant, Split


def require_exact_split(plant: HybridPlant, D_no: Exact) -> None:
    """In rational numbers: F keeps the span of D_no, and Hc does not see it."""
    if not D_no.size:
        raise Unproven("flows hide nothing from the KKL observer", rounding=False)
    D = rational(D_no)
    moved, seen = rational(plant.F) * D, rational(plant.Hc) * D
    both = fmpq_mat(D.transpose().tolist() + moved.transpose().tolist())
    if any(x != 0 for x in seen.entries()) or both.rank() > D.rank():
        raise Unproven("D_no is not exactly what flows hide", rounding=False)


def envelope(blocks: Blocks, T: Immersion, Q: Exact, rate: float, view: View) -> float:
    """The overshoot. A size named a_by_b bounds what a unit of b adds to a, and includes exp(rate · t)."""
    arithmetic, plant = blocks.arithmetic, blocks.plant
    longest, (before, after) = plant.flows[1], view.sides(len(plant.J))
    metric = arithmetic.metric(Q, "certificate.filter_norm", len(T.A))
    flows = FlowBounds(blocks, rate)
    R, J_o, D_o = metric.R, blocks.V_o @ plant.J, blocks.D_o

    def norm(M: Enclosed) -> arb:
        return arb(arithmetic.norm(M))

    def backwards(V: Enclosed) -> arb:
        X = flow_map(-plant.F, 0.0, longest, arithmetic)
        return arb(peak(X.between(V, D_o), arithmetic) if blocks.seen else 0.0)

    # Within a flow: what is left of e_o, at any time and at the end, and what e_no is then.
    X_oo, X_no = backwards(blocks.V_o), backwards(blocks.V_no)
    left_any, left_full = (arb(flows.inverse) * q * norm(blocks.start) for q in (flows.q_any, flows.q_full))
    hidden_by_filter = flows.w_any * T.inverse * norm(metric.inverse)
    hidden_flow = peak(flow_map(blocks.F_n, 0.0, longest, arithmetic), arithmetic)
    hidden_by_seen = hidden_flow * (T.inverse * norm(T.B_o) * X_oo + X_no)

    # At the jump.
    filter_by_filter = norm(R @ T.A @ metric.inverse) * (arb(rate) * longest).exp()
    filter_by_seen = norm(R @ T.A @ T.B_o) * X_oo + norm(R @ T.shown @ D_o)
    filter_by_seen += T.size * (norm(R @ T.A) * X_no + norm(R) * norm(blocks.V_no @ plant.J @ D_o))
    seen_by_filter = norm(J_o @ blocks.D_no) * hidden_by_filter
    seen_by_seen = norm(J_o @ D_o) + norm(J_o @ blocks.D_no) * hidden_by_seen

    # With M the positive system's matrix, (I − M)⁻¹ times the sizes after the first jump bounds all later ones.
    filter_room, seen_room = 1 - filter_by_filter, 1 - seen_by_seen * left_full
    determinant = filter_room * seen_room - filter_by_seen * left_full * seen_by_filter
    if not (filter_room > 0 and determinant > 0):
        raise Unproven("lambda is too small, or gamma too large, for the bound on the error to contract")
    start = norm(R @ (T.T0 @ blocks.V_no - T.B_o @ blocks.V_o) @ after), norm(blocks.V_o @ after)
    first_filter = filter_by_filter * start[0] + filter_by_seen * left_any * start[1]
    first_seen = seen_by_filter * start[0] + seen_by_seen * left_any * start[1]
    later = (
        (seen_room * first_filter + filter_by_seen * left_full * first_seen) / determinant,
        (seen_by_filter * first_filter + filter_room * first_seen) / determinant,
    )

    # At any time, |e| ≤ |D_no| |e_no| + |D_o| |e_o|, from the sizes at the start of the first flow or of a later one.
    hidden = norm(before @ blocks.D_no)
    error_by_seen = (norm(before @ D_o) + hidden * hidden_by_seen) * left_any
    return max(upper(hidden * hidden_by_filter * eta + error_by_seen * e_o) for eta, e_o in (start, later))


def overshoot(
    plant: HybridPlant, split: Split, parameters: Filter, Q: Exact, rate: float, view: View, arithmetic: Arithmetic
) -> float:
    """Proves the decay with Q as the filter's norm, and bounds the error in the view."""
    require_exact_split(plant, split.D_no)
    split.require_weights(arithmetic)
    blocks = Blocks(plant, split, arithmetic)
    return envelope(blocks, Immersion(blocks, parameters), Q, rate, view)
