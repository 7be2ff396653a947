"""The proof for the KKL observer (76), where T is left-invertible on every timing.

In a flow, η = T e_no − Γ ω̂ − B_o e_o, taken at its start, gives with E = exp(F_n τ) and X = exp(−F τ)
    e_no = E T† η + E (T† B_o X_oo − X_no) e_o,
while λ makes e_o small. The jump is (66), in the coordinates of x:
    η⁺ = γA η + (γA B_o X_oo − γA T X_no + T⁺ J_noo − B_d H_d,o − B_o J_o) e_o,    e_o⁺ = J_o e_o + J_ono e_no.
So |η|_Q and |e_o| stay below a positive system with two states, which must be stable at the rate.
"""

from __future__ import annotations

from flint import arb, fmpq, fmpq_mat

from ...kernel.arithmetic.base import Arithmetic, Unproven
from ...kernel.arithmetic.scalars import upper
from ...kernel.gap_maps.interval import peak
from ...kernel.gap_maps.steps import flow_map
from ...kernel.views import View
from ...numerics.linear import Matrix
from .decomposition import Blocks, FlowBounds, require_weights
from .gains import KKLGains
from .immersion import Immersion
from .spec import Hybrid


def _exact(M: Matrix) -> fmpq_mat:
    return fmpq_mat(M.shape[0], M.shape[1], [fmpq(*float(x).as_integer_ratio()) for x in M.flat])


def require_exact_split(spec: Hybrid, gains: KKLGains) -> None:
    """In rational numbers: F keeps the span of D_no, and Hc does not see it."""
    D_no = spec.bases(gains)[1]
    if not D_no.size:
        raise Unproven("flows hide nothing from the KKL observer", rounding=False)
    D = _exact(D_no)
    moved, seen = _exact(spec.plant.F) * D, _exact(spec.plant.flow_output) * D
    both = fmpq_mat(D.transpose().tolist() + moved.transpose().tolist())
    if any(x != 0 for x in seen.entries()) or both.rank() > D.rank():
        raise Unproven("D_no is not exactly what flows hide", rounding=False)


def envelope(spec: Hybrid, blocks: Blocks, T: Immersion, Q: Matrix, rate: float, view: View) -> float:
    """The overshoot. Each size below includes exp(rate · t)."""
    arithmetic, high, (before, after) = blocks.arithmetic, spec.timing.interval[1], view.sides(len(blocks.J))
    metric, flows = arithmetic.metric(Q, "certificate.filter_norm", len(T.A)), FlowBounds(spec, blocks, rate)
    R, J_o, D_o = metric.R, blocks.V_o @ blocks.J, blocks.D_o

    def norm(M: Matrix) -> arb:
        return arb(arithmetic.norm(M))

    def backwards(V: Matrix) -> arb:
        return arb(peak(flow_map(-spec.plant.F, 0.0, high).between(V, D_o), arithmetic) if blocks.seen else 0.0)

    X_oo, X_no = backwards(blocks.V_o), backwards(blocks.V_no)
    left_any, left_full = (arb(flows.inverse) * q * norm(blocks.start) for q in (flows.q_any, flows.q_full))
    hidden_by_filter = flows.w_any * T.inverse * norm(metric.inverse)
    hidden_by_seen = peak(flow_map(blocks.F_n, 0.0, high), arithmetic) * (T.inverse * norm(T.B_o) * X_oo + X_no)
    filter_by_filter = norm(R @ T.A @ metric.inverse) * (arb(rate) * high).exp()
    filter_by_seen = norm(R @ T.A @ T.B_o) * X_oo + norm(R @ T.shown @ D_o)
    filter_by_seen += T.size * (norm(R @ T.A) * X_no + norm(R) * norm(blocks.V_no @ blocks.J @ D_o))
    seen_by_filter = norm(J_o @ blocks.D_no) * hidden_by_filter
    seen_by_seen = norm(J_o @ D_o) + norm(J_o @ blocks.D_no) * hidden_by_seen

    # With M the system's matrix, (I − M)⁻¹ times the sizes after the first jump bounds all later ones.
    filter_room, seen_room = 1 - filter_by_filter, 1 - seen_by_seen * left_full
    determinant = filter_room * seen_room - filter_by_seen * left_full * seen_by_filter
    if not (filter_room > 0 and determinant > 0):
        raise Unproven("lambda is too small, or gamma too large, for the bound on the error to contract")
    start = norm(R @ (T.T0 @ blocks.V_no - T.B_o @ blocks.V_o) @ after), norm(blocks.V_o @ after)
    a = filter_by_filter * start[0] + filter_by_seen * left_any * start[1]
    b = seen_by_filter * start[0] + seen_by_seen * left_any * start[1]
    later = (
        (seen_room * a + filter_by_seen * left_full * b) / determinant,
        (seen_by_filter * a + filter_room * b) / determinant,
    )
    hidden = norm(before @ blocks.D_no)
    by_seen = (norm(before @ D_o) + hidden * hidden_by_seen) * left_any
    return max(upper(hidden * hidden_by_filter * eta + by_seen * e_o) for eta, e_o in (start, later))


def overshoot(spec: Hybrid, gains: KKLGains, Q: Matrix, rate: float, view: View, arithmetic: Arithmetic) -> float:
    require_exact_split(spec, gains)
    require_weights(gains, arithmetic)
    blocks = Blocks(spec, gains, arithmetic)
    return envelope(spec, blocks, Immersion(spec, gains, blocks), Q, rate, view)
