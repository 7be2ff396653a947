"""The followers of a sampled network, run together with the plant and the agents' errors, in ball arithmetic."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from flint import arb, arb_mat

from .dynamics import flowing, sampled_laws
from .oracles import TOLERANCE
from .precise import Flow, above, blocks, exact, norm, settled
from .schedules import Data, Rng, sample

_CYCLES = 3
_GAPS = 40  # in one run


def _breach(file: Data, name: str, runs: Sequence[Sequence[float]]) -> str | None:
    """The state is (e, η, x, ξ), and the follower's input is u = K_xi ξ + K_x (x − eᵢ)."""
    spec, claim = file["spec"], file["guarantee"]
    follower, feedback = spec["agents"][name]["follower"], file["gains"]["feedback"][name]
    network, reset = sampled_laws(spec, file["gains"])
    n, own, stacked = len(spec["plant"]["A"]), len(follower["A"]), network.nrows()

    def part(start: int, count: int) -> arb_mat:
        return exact(np.eye(count, stacked + n + own, k=start))

    agents, x, xi = part(0, stacked), part(stacked, n), part(stacked + n, own)
    estimate = x - part(list(spec["agents"]).index(name) * n, n)
    u = exact(feedback["K_xi"]) * xi + exact(feedback["K_x"]) * estimate
    tracking = exact(follower.get("F", np.eye(own))) * xi - exact(follower.get("Y", np.eye(n))) * x
    if "D" in follower:
        tracking += exact(follower["D"]) * u
    steered = exact(follower["A"]) * xi + exact(follower["B"]) * u
    flow = Flow(blocks([[network * agents], [exact(spec["plant"]["A"]) * x], [steered]]))
    jump = blocks([[reset(*spec["agents"]) * agents], [x], [xi]])

    # The claim is linear, so it is tried on each of its terms: an error of the agents, of the follower, or neither.
    off_course = {"the agents' errors": part(0, stacked // 2).transpose(), "its own start": xi.transpose()}
    on_course = (x.transpose() + xi.transpose() * exact(feedback["X"])) * exact(np.ones((n, 1)))
    for gaps in runs:
        transition, now = part(0, stacked + n + own), 0.0
        largest_state = norm(x * on_course)
        for M, time in (step for gap in gaps for step in ((jump, 0.0), *flowing(flow, gap))):
            transition = M * transition
            now += time
            envelope = claim["tracking_overshoot"] * (-arb(claim["decay_rate"]) * now).exp()
            for cause, start in off_course.items():
                if above(share := norm(tracking * transition * start) / envelope, 1 + TOLERANCE):
                    return f"from {cause}, `{name}` leaves the tracking envelope by {float(share):.6g} at {now:g}"
            largest_state = largest_state.max(norm(x * transition * on_course))
            # Between the looks, the state can be a little larger than at them. The factor of 2 covers that.
            allowed = 2 * largest_state * claim.get("tracking_residual", 0.0) + arb(2) ** -100
            if above(residual := norm(tracking * transition * on_course), allowed):
                return f"`{name}` starts on course, but has a tracking residual of {float(residual):.6g} at {now:g}"
    return None


def attack(file: Data, rng: Rng) -> str | None:
    """How the bound on some follower's tracking error fails, if it does on some runs."""
    runs = [np.resize(cycle.gaps, _GAPS).tolist() for cycle in sample(file["spec"], rng, _CYCLES, constant=2)]
    names = [name for name, agent in file["spec"]["agents"].items() if "follower" in agent]
    return settled(lambda: next(filter(None, (_breach(file, name, runs) for name in names)), None))
