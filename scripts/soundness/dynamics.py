"""Each kind's error dynamics, written again from the update laws. They read the plain content of a gain file."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb_mat

from .precise import Flow, Inconclusive, blocks, cells, exact, frobenius, identity, lyapunov_operator, matrix, reshaped
from .schedules import Data, Schedule
from .sensors import covariance_matrix

Steps = list[tuple[arb_mat, float]]  # matrices applied in turn, each with the time that it takes
_LOOKS = 4  # how often the error is looked at during one flow
_NEGLIGIBLE = 1e-9  # the share of F and Hc that rounding may leave outside the blocks of a decomposition


@dataclass(frozen=True)
class Dynamics:
    """The state starts as (e, 0); its first `size` entries are e."""

    steps: Callable[[Schedule], Steps]
    size: int

    def over(self, schedule: Schedule) -> arb_mat:
        return functools.reduce(lambda before, M: M * before, (M for M, _ in self.steps(schedule)))


def flowing(flow: Flow, duration: float) -> Steps:
    return [(flow(duration / _LOOKS), duration / _LOOKS)] * _LOOKS


def _gap_by_gap(over: Callable[[float], Steps], size: int) -> Dynamics:
    return Dynamics(lambda schedule: [step for gap in schedule.gaps for step in over(gap)], size)


def stepped(steps: Sequence[Data], gap: float) -> Any:
    return next((step["L"] for step in steps if gap <= float(step["up_to"])), steps[-1]["L"])


def corrected(M: Any, L: Any, H: Any) -> arb_mat:
    return exact(M) if L is None or H is None else exact(M) - exact(L) * exact(H)


def _sample_gain(gains: Data, gap: float) -> Any:
    """After a gap above some step of `recovery`, the last such step's gain takes the place of the usual one."""
    outages = [step for steps in gains.get("recovery", {}).values() for step in steps if float(step["above"]) < gap]
    if outages:
        return outages[-1]["L"]
    return gains["L"] if "L" in gains else stepped(gains["by_gap"], gap)


def sporadic(spec: Data, gains: Data) -> Dynamics:
    flow, C, n = Flow(exact(spec["plant"]["A"])), spec["plant"]["C"], len(spec["plant"]["A"])
    return _gap_by_gap(lambda gap: [*flowing(flow, gap), (corrected(np.eye(n), _sample_gain(gains, gap), C), 0.0)], n)


def covariance(spec: Data, gains: Data) -> Dynamics:
    """Of a sporadic observer's error, from sample to sample. The state is the entries of Σ and a constant 1."""
    A, C, n = exact(spec["plant"]["A"]), spec["plant"]["C"], len(spec["plant"]["A"])
    W, R = (
        exact(covariance_matrix(spec["noise"][key], size)) for key, size in (("process", n), ("measurement", len(C)))
    )

    def affine(linear: arb_mat, added: arb_mat, corner: float) -> arb_mat:
        return blocks([[linear, reshaped(added, 1)], [arb_mat(1, n * n), exact([[corner]])]])

    flow = Flow(affine(lyapunov_operator(A), W, 0))

    def over(gap: float) -> Steps:
        L = _sample_gain(gains, gap)
        K = cells(corrected(np.eye(n), L, C))
        return [(affine(matrix(np.kron(K, K)), exact(L) * R * exact(L).transpose(), 1) * flow(gap), gap)]

    return _gap_by_gap(over, n * n)


def network_laws(
    spec: Data, gains: Data, heard: dict[str, Data], coupling: Data
) -> tuple[arb_mat, Callable[..., arb_mat]]:
    """The generator of the state (e, η), and its jump at an event of some agents.

    Between events e' = A e − η and η' = h η. An agent's event sets its part of η to that of K e.
    """
    A, names, graph = exact(spec["plant"]["A"]), list(spec["agents"]), spec.get("graph", {})
    n, size = A.nrows(), A.nrows() * len(names)
    K = {pair: arb_mat(n, n) for pair in itertools.product(names, repeat=2)}
    for receiver, row in heard.items():
        for sender, gain in row.items():
            K[receiver, sender] += exact(gain) * exact(spec["agents"][sender]["C"])
    weights = {(edge[0], edge[1]): edge[2] if len(edge) > 2 else 1.0 for edge in graph.get("edges", ())}
    if not graph.get("directed", True):
        weights |= {(to, source): weight for (source, to), weight in weights.items()}
    for (sender, receiver), weight in weights.items():
        pull = exact(coupling[receiver]) * gains["gamma"] * weight
        K[receiver, receiver] += pull
        K[receiver, sender] -= pull
    plants = blocks([[A * int(i == k) for k in names] for i in names])
    H = exact(np.diag(np.repeat([gains.get("h", {}).get(name, 0.0) for name in names], n)))

    @functools.cache
    def reset(*agents: str) -> arb_mat:
        fresh = blocks([[K[i, k] * int(i in agents) for k in names] for i in names])
        kept = exact(np.diag(np.repeat([name not in agents for name in names], n)))
        return blocks([[identity(size), H * 0], [fresh, kept]])

    return blocks([[plants, -identity(size)], [H * 0, H]]), reset


def _network(spec: Data, generator: arb_mat, reset: Callable[..., arb_mat]) -> Dynamics:
    flow, names = Flow(generator), list(spec["agents"])

    def steps(schedule: Schedule) -> Steps:
        if schedule.events is None:
            return [step for gap in schedule.gaps for step in (*flowing(flow, gap), (reset(*names), 0.0))]
        result, now = [], 0.0
        for time, name in sorted((time, name) for name, times in schedule.events.items() for time in times):
            result += [(flow(time - now), time - now)] * (time > now) + [(reset(name), 0.0)]
            now = time
        return result + [(flow(schedule.period - now), schedule.period - now)] * (schedule.period > now)

    return Dynamics(steps, generator.nrows() // 2)


def _projection(A: Any, agent: Data) -> Any:
    """The default M of an agent whose sensor sees every state at once, or that has none."""
    if "C" in agent and np.linalg.matrix_rank(agent["C"]) < len(A):
        raise Inconclusive("the gains leave M to the product's default")
    return np.zeros(np.shape(A)) if "C" in agent else np.eye(len(A))


def sampled_laws(spec: Data, gains: Data) -> tuple[arb_mat, Callable[..., arb_mat]]:
    given, A = gains.get("M", {}), spec["plant"]["A"]
    M = {name: given[name] if name in given else _projection(A, agent) for name, agent in spec["agents"].items()}
    return network_laws(spec, gains, {name: {name: L} for name, L in gains.get("L", {}).items()}, M)


def sampled_network(spec: Data, gains: Data) -> Dynamics:
    return _network(spec, *sampled_laws(spec, gains))


def intermittent_network(spec: Data, gains: Data) -> Dynamics:
    coupling = dict.fromkeys(spec["agents"], np.eye(len(spec["plant"]["A"])))
    return _network(spec, *network_laws(spec, gains, gains.get("K", {}), coupling))


def riccati_flow_from(plant: Data, gains: Data) -> Callable[[arb_mat, float], arb_mat]:
    """The error's transition matrix over one flow of the `decomposition` observer, given the S that it starts with.

    Along it, Π e_o obeys x' = −(λ + F_oᵀ) x, and e_no − S e_o obeys x' = F_n x. Π and S obey linear equations.
    """
    n = len(plant["F"])
    D_o, D_no = (np.reshape(gains.get(key, []), (n, -1)) for key in ("D_o", "D_no"))
    if not (o := D_o.shape[1]):
        blind = Flow(exact(plant["F"]))
        return lambda _, time: blind(time)
    D = exact(np.hstack([D_o, D_no]))
    B, H = cells(D.solve(exact(plant["F"]) * D)), cells(exact(plant["Hc"]) * D)
    if any(frobenius(matrix(M[:rows, o:])) > _NEGLIGIBLE * frobenius(matrix(M)) for M, rows in ((B, o), (H, len(H)))):
        raise Inconclusive("D_no is not hidden from flows, so the observer has no closed form")
    B[:o, o:] = 0
    F_o, H_o, P0, forgetting = matrix(B[:o, :o]), matrix(H[:, :o]), exact(gains["P0"]), gains["lambda"]
    seen = reshaped(H_o.transpose() * exact(gains["Rc"]).solve(H_o), 1)
    fading = lyapunov_operator(-F_o.transpose() - identity(o) * (forgetting / 2))
    information = Flow(blocks([[fading, seen], [arb_mat(1, o * o), arb_mat(1, 1)]]))
    weighted, whole, back = Flow(-F_o.transpose() - identity(o) * forgetting), Flow(matrix(B)), Flow(-F_o)
    observed, V = exact(np.eye(o, n)), D.inv()

    @functools.cache
    def revealed(time: float) -> arb_mat:
        Pi = matrix(cells(information(time) * blocks([[reshaped(P0, 1)], [identity(1)]]))[:-1].reshape(o, o))
        return back(time) * Pi.solve(weighted(time) * P0) * observed - observed

    def transition(S: arb_mat, time: float) -> arb_mat:
        return D * whole(time) * (blocks([[identity(o)], [S]]) * revealed(time) + identity(n)) * V

    return transition


def riccati_flow(plant: Data, gains: Data) -> Callable[[float], arb_mat]:
    """The same, where each flow starts with S = K_no."""
    n = len(plant["F"])
    o = np.size(gains.get("D_o", [])) // n
    K_no = exact(gains.get("K_no", np.zeros((n - o, o))))
    return functools.cache(functools.partial(riccati_flow_from(plant, gains), K_no))


def hybrid(spec: Data, gains: Data) -> Dynamics:
    plant, n = spec["plant"], len(spec["plant"]["F"])
    if gains.get("method", spec.get("method")) != "decomposition":
        flow = Flow(corrected(plant["F"], gains.get("Lc"), plant.get("Hc")))
        jump = corrected(plant["J"], gains.get("Ld"), plant.get("Hd"))
        return _gap_by_gap(lambda gap: [*flowing(flow, gap), (jump, 0.0)], n)
    transition = riccati_flow(plant, gains)

    def over(gap: float) -> Steps:
        jump = exact(plant["J"])
        if gains.get("L_d_no"):
            jump -= exact(gains["D_no"]) * exact(stepped(gains["L_d_no"], gap)) * exact(plant["Hd"])
        return [(transition(gap), gap), (jump, 0.0)]

    return _gap_by_gap(over, n)


def switched(spec: Data, gains: Data) -> Dynamics:
    flows = {name: Flow(corrected(mode["A"], gains["L"][name], mode["C"])) for name, mode in spec["modes"].items()}

    def steps(schedule: Schedule) -> Steps:
        return [step for q, stay in zip(schedule.modes, schedule.gaps, strict=True) for step in flowing(flows[q], stay)]

    return Dynamics(steps, len(next(iter(gains["L"].values()))))


_KINDS = {
    "sporadic": sporadic,
    "sampled-network": sampled_network,
    "intermittent-network": intermittent_network,
    "hybrid": hybrid,
    "switched": switched,
}


def dynamics(file: Data) -> Dynamics:
    """At the working precision."""
    return _KINDS[file["spec"]["kind"]](file["spec"], file["gains"])
