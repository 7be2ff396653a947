"""Figures that stand beside a proven envelope: the worst values that searches find, and each state's own bound."""

from __future__ import annotations

import contextlib
import functools
import math
from typing import Any

import numpy as np

from ..kernel.arithmetic.balls import Balls
from ..kernel.arithmetic.base import Unproven
from ..kernel.arithmetic.precision import NUMERICAL, decide, precision
from ..kernel.views import PLAIN, View
from ..kinds import kind_named
from ..kinds.witnesses import worst_overshoot
from ..model.outcome import Guarantee
from ..model.spec import Spec
from ..model.witness import Counterexample
from ..numerics.search import Search
from ..search.objectives import Overshoot
from .checking import AnyKind, least_overshoot, scaled_view
from .judgement import Judgement

_ROUNDING = 1.0001  # what a long product of accurate factors may be off by
_TRUSTED = 1e4  # that error grows with the square of the overshoot; beyond this, an excess shows nothing
_BITS = 256
_MOST_STATES, _PATIENCE = 30, 20.0  # each state's bound takes a check of its own; seconds for all of them


def worst_found(
    kind: AnyKind, spec: Spec, gains: Any, guarantee: Guarantee, slowest: Counterexample | None, search: Search
) -> dict[str, float]:
    """Raises `Unproven` if an overshoot is exceeded, even with gap maps that are computed in balls."""
    found = {"decay_rate": slowest.decay_rate} if slowest and math.isfinite(slowest.decay_rate) else {}
    for key, view in (("overshoot", PLAIN), ("scaled_overshoot", scaled_view(spec))):
        if view is None or (claimed := getattr(guarantee, key)) is None or search.expired:
            continue
        with contextlib.suppress(*NUMERICAL):
            attained = worst_overshoot(kind, spec, gains, Overshoot(guarantee.decay_rate, view), search)
            if attained and attained > claimed:
                with precision(_BITS):
                    balls = Balls(search.proof_deadline)
                    attained = worst_overshoot(kind, spec, gains, Overshoot(guarantee.decay_rate, view, balls), search)
            if attained and attained <= claimed * _ROUNDING:
                found[key] = attained
            elif attained and claimed < _TRUSTED:
                raise Unproven(f"the certificate passed, but a timing takes the {key} to {attained:.6g}")
    return found


def overshoots_by_state(result: Judgement) -> dict[str, float]:
    """For a proven result, in the units of goal.scale. The whole error's bound serves where there are many states."""
    spec, kind, guarantee = result.problem, kind_named(result.problem.kind), result.guarantee
    assert guarantee is not None
    names, view = np.tile(spec.state_names, len(spec.agent_names) or 1), scaled_view(spec)
    whole = guarantee.overshoot if view is None else guarantee.scaled_overshoot or guarantee.overshoot * view.stretch
    scales = np.ones(len(names)) if spec.error_scales is None else spec.error_scales
    found, deadline = dict.fromkeys(spec.state_names, whole), Search.start(None, _PATIENCE).deadline
    for state in found if len(names) <= _MOST_STATES else ():
        arguments = kind, spec, result.gains, result.certificate, guarantee.decay_rate
        with contextlib.suppress(Unproven):
            bound = functools.partial(least_overshoot, *arguments, View.scaled(scales, names == state))
            found[state] = min(whole, max(decide(bound, deadline)[0], 1.0))
    return found
