"""Puts the search for the worst timing to work for any kind, and words what it finds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..kernel.arithmetic.base import Unproven
from ..model.outcome import Guarantee
from ..model.spec import Spec
from ..model.witness import Counterexample, Decays, Effect, EventTimes, Hidden, ReachesPeak, ReachesStd, RepeatedGaps
from ..numerics.linear import Vector
from ..numerics.observability import HiddenMode
from ..numerics.search import Search
from ..search.objectives import Decay, Overshoot, Peak, StandardDeviation
from ..search.timings import Clocked
from ..search.worst import Finding, confirmed, findings
from .base import Kind, Refutation, Timings

AnyKind = Kind[Any, Any, Any]
# For the figures that stand beside a proof, a share of a full search will do.
STD_BESIDE_PROOF = StandardDeviation(effort=0.3)
PEAK_BESIDE_PROOF = Peak(effort=0.5)
_MOST_STAYS, _MOST_GAPS = 12, 4  # that a sentence shows


def worst_timing(kind: AnyKind, spec: Spec, gains: Any, search: Search) -> Counterexample | None:
    """The slowest timing found, whether or not it breaks anything.

    For an observer that certifies no rate, it is the one with the largest standard deviation in the first state.
    """
    objective = Decay() if spec.owes_rate else STD_BESIDE_PROOF
    timings = kind.timings(spec, gains, objective)
    found = (own for own in findings(timings.parts, objective, search) if _names_a_clock(own))
    worst = min(found, key=lambda own: own.value, default=None) if spec.owes_rate else next(found, None)
    if worst is None:
        return None
    return _witness(timings, worst, Decays(worst.value if spec.owes_rate else 0.0))


def worst_overshoot(kind: AnyKind, spec: Spec, gains: Any, objective: Overshoot, search: Search) -> float | None:
    found = findings(kind.timings(spec, gains, objective).parts, objective, search)
    return max((own.value for own in found), default=None)


def worst_by_state(
    kind: AnyKind, spec: Spec, gains: Any, objective: StandardDeviation | Peak, search: Search
) -> Vector | None:
    """For a network, the largest over its agents. It is None if the kind describes no timings for this objective."""
    if not (parts := kind.timings(spec, gains, objective).parts):
        return None
    worst = np.zeros(len(spec.state_names))
    for found in findings(parts, objective, search):
        state = found.state % len(worst)
        worst[state] = max(worst[state], found.value)
    return worst


def accuracy_found(kind: AnyKind, spec: Spec, gains: Any, guarantee: Guarantee, search: Search) -> dict[str, Any]:
    """The worst standard deviations and peaks found, for a result's `accuracy`.

    Raises `Unproven` if one is above its bound, or a bound above its goal.
    """
    accuracy = {}
    for key, noun, objective, heading in (
        ("std", "standard deviation", STD_BESIDE_PROOF, "worst_found"),
        ("peak", "peak", PEAK_BESIDE_PROOF, "peak_found"),
    ):
        claimed: Mapping[str, float] = getattr(guarantee, key, None) or {}
        for state, goal in (getattr(spec.goal, key, None) or {}).items():
            if not claimed.get(state, math.inf) <= goal:
                raise Unproven(f"the {noun} that it claims for `{state}` is not within goal.{key}")
        if claimed and (worst := worst_by_state(kind, spec, gains, objective, search)) is not None:
            accuracy[heading] = dict(zip(spec.state_names, worst.tolist(), strict=True))
            for state, value in accuracy[heading].items():
                if value > claimed.get(state, math.inf):
                    cause = "a schedule takes" if key == "std" else "disturbances take"
                    raise Unproven(f"the certificate passed, but {cause} `{state}` to a {noun} of {value:.5g}")
    return accuracy


def refute(kind: AnyKind, spec: Spec, gains: Any, rate: float, search: Search) -> Refutation | None:
    """A timing on which these gains surely miss the rate, goal.std or goal.peak."""
    if not spec.owes_rate:  # the Kalman filter has no gains to blame: what it misses is an obstruction
        return None
    return (
        _missed_rate(kind, spec, gains, rate, search)
        or missed_std(kind, spec, gains, search)
        or _missed_peak(kind, spec, gains, search)
    )


def _missed_rate(kind: AnyKind, spec: Spec, gains: Any, rate: float, search: Search) -> Refutation | None:
    objective = Decay(goal=rate)
    timings = kind.timings(spec, gains, objective)
    if (found := confirmed(findings(timings.parts, objective, search))) is None:
        return None
    witness = _witness(timings, found, Decays(found.value))
    advice = "Redesign the gains, or see `limit` for what they bear."
    return Refutation(f"{_in_words(timings, found)} the error {_shortfall(witness, rate)}. {advice}", witness)


def _goals(spec: Spec, key: str) -> dict[int, float]:
    return {spec.state_names.index(state): goal for state, goal in (getattr(spec.goal, key, None) or {}).items()}


def missed_std(kind: AnyKind, spec: Spec, gains: Any, search: Search) -> Refutation | None:
    """A timing on which these gains miss goal.std; with none, one on which even the Kalman filter does."""
    if not (goals := _goals(spec, "std")):
        return None
    objective = StandardDeviation(goals)
    timings = kind.timings(spec, gains, objective)
    if (found := confirmed(findings(timings.parts, objective, search))) is None:
        return None
    state = spec.state_names[found.state]
    effect = f"a standard deviation of {found.value:.5g} in `{state}`, above the goal of {goals[found.state]:g}"
    if gains is None:
        reason = f"even the Kalman filter has {effect}, so no linear observer meets it.{_which_instant(found)}"
        reason += " Shorten a gap, or add a sensor."
    else:
        reason = f"these gains leave {effect}.{_which_instant(found)} Redesign them."
    witness = _witness(timings, found, ReachesStd((state,), found.value, found.time))
    return Refutation(f"{_in_words(timings, found)} {reason}", witness)


def _missed_peak(kind: AnyKind, spec: Spec, gains: Any, search: Search) -> Refutation | None:
    if not (goals := _goals(spec, "peak")):
        return None
    objective = Peak(goals)
    timings = kind.timings(spec, gains, objective)
    if (found := confirmed(findings(timings.parts, objective, search))) is None:
        return None
    state = spec.state_names[found.state]
    effect = f"disturbances within their bounds take the error in `{state}` to {found.value:.5g}"
    reason = f"{_in_words(timings, found)} {effect}, above the goal of {goals[found.state]:g}. Redesign the gains."
    return Refutation(reason, _witness(timings, found, ReachesPeak((state,), found.value, found.time)))


def _names_a_clock(found: Finding) -> bool:
    """Otherwise it is about states that no sensor bears on, and any timing would do."""
    return not isinstance(found.timing, EventTimes) or bool(found.timing.events)


def _witness(timings: Timings, found: Finding, effect: Effect) -> Counterexample:
    assert found.timing is not None
    return Counterexample(timings.stated(found.timing), effect)


def _in_words(timings: Timings, found: Finding) -> str:
    timing = found.timing
    assert timing is not None
    if timings.in_words is not None:
        return timings.in_words(timing)
    if isinstance(timing, EventTimes):
        return _events_in_words(timing)
    if found.lasts and timing.modes:
        return f"while the plant stays in `{timing.modes[0]}`"
    return "a flow may last for ever, and along it" if found.lasts else _gaps_in_words(timing)


def _gaps_in_words(timing: RepeatedGaps) -> str:
    gaps = [f"{gap:.5g}" for gap in timing.gaps]
    if timing.modes:
        stays = [f"`{mode}` for {gap}" for mode, gap in zip(timing.modes, gaps, strict=True)]
        shown = stays if len(stays) <= _MOST_STAYS else [*stays[:_MOST_STAYS], f"and {len(stays) - _MOST_STAYS} more"]
        return f"when the stays ({', '.join(shown)}) repeat"
    return f"at a constant gap of {gaps[0]}" if len(gaps) == 1 else f"when the gaps ({', '.join(gaps)}) repeat"


def _events_in_words(timing: EventTimes) -> str:
    def gaps(times: tuple[float, ...]) -> str:
        times = (times[-1] - timing.period, *times) if timing.repeats else times
        shown = list(dict.fromkeys(f"{gap:.4g}" for gap in np.diff(times)))
        return ", ".join(shown[:_MOST_GAPS]) + ", ..." * (len(shown) > _MOST_GAPS)

    each = "; ".join(f"`{name}` {gaps(times)}" for name, times in timing.events.items())
    span = f"{'period' if timing.repeats else 'length'} {timing.period:.5g}"
    return f"on a schedule of {span} (gaps: {each or 'any'}; --json lists the samples)"


def _shortfall(witness: Counterexample, rate: float) -> str:
    found = witness.decay_rate
    if found <= 0:
        factor = math.exp(min(700.0, -found * (witness.period or sum(witness.gaps))))
        if factor > 1 + 1e-7:
            return f"grows {factor:.{4 if factor > 1.01 else 8}g}-fold each time round"
    if found <= 0 or found >= rate:  # the latter is marginal, to within rounding
        return "does not decay"
    digits = 4 if found < 0.999 * rate else 10
    return f"decays at a rate of {found:.{digits}g}, short of {rate:.{digits}g}"


def _which_instant(found: Finding) -> str:
    """Textbooks quote the error just after a sample. The figure here is for the sensor that leaves the least."""
    assert isinstance(found.part, Clocked)
    clocks = found.part.clocks
    seen = [(std, clock.name) for clock, std in zip(clocks, found.after_events, strict=True) if clock.name and std > 0]
    if not seen:
        return ""
    std, name = min(seen, key=lambda pair: pair[0])
    sample = f"a sample of `{name}`" if len(clocks) > 1 else "a sample"
    if any(clock.delay for clock in clocks):
        sample += ", leaving delays aside"
    return (
        " goal.std counts every instant, also the one just before a sample is used."
        f" Just after {sample}, the worst found is {std:.4g}."
    )


def hidden_witness(
    hidden: HiddenMode, names: tuple[str, ...], gap: float, *, agent: str | None = None, mode: str | None = None
) -> Counterexample:
    """`gap` serves where the motion is hidden at every gap."""
    timing = RepeatedGaps((float(hidden.gap or gap),), None if mode is None else (mode,))
    effect = Hidden(
        float(hidden.decay_rate),
        states=tuple(names[i] for i in hidden.states),
        eigenvalue=(float(hidden.eigenvalue.real), float(hidden.eigenvalue.imag)),
        direction=tuple(hidden.direction.tolist()),
        agent=agent,
        mode=mode,
    )
    return Counterexample(timing, effect)


def too_slow(mode: HiddenMode, rate: float) -> str:
    return "does not decay" if mode.decay_rate <= 0 else f"decays at {mode.decay_rate:.4g}, short of {rate:.4g}"
