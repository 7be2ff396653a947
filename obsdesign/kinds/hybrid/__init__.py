"""`hybrid`: the observers of Tran, Bernard and Marconi for plants that flow and jump."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from ...kernel.arithmetic.base import Arithmetic
from ...kernel.gap_maps.graph import Graph
from ...model.outcome import Guarantee
from ...numerics.floats import FLOAT
from ...numerics.observability import ModeTest, quoted, revealed_states
from ...numerics.search import Search
from ...search.objectives import Decay, Objective, Overshoot
from ...search.refutation import surely_slow_mode
from ...search.timings import Paths
from ...simulation.online import Observer
from ..base import Diagnosis, Hints, Kind, Refutation, Timings, Types
from ..witnesses import hidden_witness, too_slow
from . import certificate, decomposition, flow_jump, gramian, simulate
from .analysis import Decomposition
from .gains import DecompositionGains, FlowJumpGains, Gains
from .online import OnlineObserver
from .spec import Certificate, Hybrid

_RICCATI = (
    "xhat' = F xhat + u_c + (D_o + D_no S) inv(Pi) H' inv(Rc) (y_c - Hc xhat), where H = Hc D_o, F_o, F_no and F_n are "
    "the blocks of F in the basis (D_o, D_no), d/dt Pi = -lambda Pi - F_o' Pi - Pi F_o + H' inv(Rc) H and "
    "d/dt S = F_no + F_n S - S F_o; "
)
_LAWS = {
    "flow-jump": "xhat' = F xhat + u_c + Lc (y_c - Hc xhat); at a jump xhat+ = J xhat + u_d + Ld (y_d - Hd xhat)",
    "decomposition": _RICCATI
    + "at a jump xhat+ = J xhat + u_d + D_no L_d_no(flow length) (y_d - Hd xhat), Pi = P0, S = K_no",
    "kalman": "xhat' = F xhat + u_c + P Hc' inv(Rc) (y_c - Hc xhat), "
    "d/dt P = lambda P + F P + P F' - P Hc' inv(Rc) Hc P; at a jump xhat+ = J (xhat + K (y_d - Hd xhat)) + u_d, "
    "P+ = J (I - K Hd) P J' / gamma + 1e-9 P0, K = P Hd' inv(Hd P Hd' + Rd)",
    "kkl": _RICCATI
    + "the extra states w obey the same with zero rows in F, u_c, D_o and F_no, and with F_n and D_no standing for "
    "diag(F_n, 0) and diag(D_no, I), so that S has one row for each row of A; "
    "Te = (T, G) is square, where the columns of G are orthonormal and orthogonal to T, and inv(Te) = (pinv(T), G') "
    "stacked; at the start T = T0, Pi = P0, S = inv(Te) B_o and w = 0; "
    "at a jump T+ = (gamma A T + (B_d H_dno + B_o J_ono) E) pinv(J_no E), where E = exp(F_n * flow length) without "
    "the padding, H_dno = Hd D_no, and J_ono and J_no are the blocks of J from z_no to z_o and to z_no; "
    "then Pi = P0, S = inv(Te+) B_o, and (xhat, w)+ = (J xhat + u_d, 0) + diag(D_no, I) inv(Te+) "
    "(B_d (y_d - Hd xhat) + gamma A G w), with the G from before the jump",
}


def _graph(spec: Hybrid, gains: Gains, arithmetic: Arithmetic) -> Graph:
    """It has no edges for an observer whose error is not a product of gap maps."""
    if isinstance(gains, DecompositionGains):
        return decomposition.witness_graph(spec, gains, arithmetic)
    return flow_jump.graph(spec, gains, arithmetic) if isinstance(gains, FlowJumpGains) else Graph(())


class HybridKind(Kind[Hybrid, Gains, Certificate]):
    name = "hybrid"
    types = Types(Hybrid, Gains, Certificate)
    hints = Hints[Hybrid, Gains]("Lower goal.decay_rate, narrow timing.interval, add an output or try another method")
    check = staticmethod(certificate.check)
    overshoot = staticmethod(certificate.overshoot)
    simulate = staticmethod(simulate.simulate)

    def update_law(self, spec: Hybrid, gains: Gains) -> str:
        sloped = "; inv(Rc) stands for inv(Rc) + weight_slope * (time since the last jump)"
        return _LAWS[gains.METHOD] + ("" if getattr(gains, "weight_slope", None) is None else sloped)

    def timings(self, spec: Hybrid, gains: Gains, objective: Objective) -> Timings:
        if isinstance(objective, Decay):
            return Timings([Paths(functools.partial(_graph, spec, gains), spec.time_scale)])
        if (
            isinstance(objective, Overshoot)
            and isinstance(gains, certificate.Mapped)
            and _graph(spec, gains, FLOAT).edges
        ):
            return Timings([Paths(functools.partial(certificate.timing, spec, gains), spec.time_scale)])
        return Timings()

    def details(self, spec: Hybrid, gains: Gains, guarantee: Guarantee, search: Search) -> dict[str, Any]:
        return {"method": gains.METHOD}

    def observer(self, spec: Hybrid, gains: Gains) -> Observer:
        return flow_jump.observer(spec, gains) if isinstance(gains, FlowJumpGains) else OnlineObserver(spec, gains)

    def obstruction(self, spec: Hybrid, rate: float, search: Search) -> Refutation | None:
        plant, names = spec.plant, spec.plant.state_names
        if math.isinf(spec.timing.interval[1]):
            for mode in ModeTest(plant.F, plant.flow_output, spec.time_scale, rate).unobservable():
                if not surely_slow_mode(plant.F, mode.eigenvalue, rate, spec.time_scale):
                    continue
                reason = (
                    f"a flow may last for ever, and flows hide {mode.describe(names)}, which {too_slow(mode, rate)}."
                )
                return Refutation(f"{reason} Give a longest flow.", hidden_witness(mode, names, 1e3 * spec.time_scale))
        for mode in Decomposition.of(spec).blind_lengths(*spec.sampled_interval, rate, search, most=1):
            hidden = quoted([names[i] for i in mode.states])
            reason = (
                f"when flows last {mode.gap:.5g}, no output can see a motion of {hidden} that {too_slow(mode, rate)}."
            )
            return Refutation(
                f"{reason} Keep that length out of timing.interval, or measure it.", hidden_witness(mode, names, 0.0)
            )
        return None

    def diagnose(self, spec: Hybrid) -> Diagnosis:
        parts, names, (low, high) = Decomposition.of(spec), spec.plant.state_names, spec.sampled_interval
        outputs = parts.extended_output
        stages = spec.bases()[1], parts.revealed_by(outputs[: len(spec.plant.jump_output)]), parts.revealed_by(outputs)
        titles = {
            "flows": "flows reveal",
            "jump_output": "the jump output reveals",
            "jump_map": "only the jump map shows",
        }
        lines, known, dimension, facts = [], set[int](), len(names), dict[str, Any]()
        for (key, title), hidden in zip(titles.items(), stages, strict=True):
            new, gained = [names[i] for i in revealed_states(hidden) if i not in known], dimension - hidden.shape[1]
            known, dimension = set(revealed_states(hidden)), hidden.shape[1]
            facts[f"revealed_by_{key}"] = {"dimension": gained, "states": new}
            lines.append(
                f"{title} {quoted(new) or 'nothing' if len(new) == gained else f'{gained} combinations of the states'}"
            )
        blind = parts.blind_lengths(low, high, 0.0, Search())
        beyond = [] if blind else parts.blind_lengths(high, 4 * high, 0.0, Search(), most=5)[:1]
        lines += [f"{dimension} combinations of the states never show"] if dimension else []
        lines += [
            f"flows of length {mode.gap:.5g} are blind to {quoted([names[i] for i in mode.states])}" for mode in blind
        ]
        lines += [] if blind else ["the equivalent discrete system is detectable at every constant flow length"]
        lines += [f"beyond the interval, flows of length {mode.gap:.5g} are blind" for mode in beyond]
        line, facts["backward_gramian"] = gramian.weakest(spec)
        lines.append(line)
        facts |= {
            "hidden_dimension": dimension,
            "detectable": not blind,
            "blind_lengths": [mode.as_dict(names) for mode in blind],
        }
        return Diagnosis(lines, facts | {"D_o": np.array(spec.bases()[0]), "D_no": stages[0]})


KIND = HybridKind()
