"""What guarantees assume. A gain file states each as a sentence, which is read back into a kind and its values."""

from __future__ import annotations

import enum
import re
from collections.abc import Sequence


class Assumption(enum.StrEnum):
    """Stored files hold these wordings, so they never change."""

    MODE_KNOWN = "t counts from when the mode is known for good, which takes at most {events}"
    NO_REST = "the plant does not come to rest in {modes} before the mode is known"
    LOOPS_DWELL = "a transition from a mode to itself also starts a stay of at least min_dwell"
    DETECTED = "each switch is detected, and rightly, within {delay}"
    BOUNDED = "|x| <= {state} and |u| <= {input} at all times"
    STATE_BOUNDED = "|x| <= {state} at all times"
    STAYS_END = "a transition happens at least every {dwell}"
    AT_GUARDS = "a labelled transition with a guard happens exactly where that guard is 0, and is reported at once"
    MODE_MEASURED = "the measured mode is right, from the start"
    NOISE_BOUNDED = "the disturbances and the outputs' errors are within `bounds` at all times"
    GENERATORS_NEAR = "at each switch, every residual generator is within {distance} of x"
    START_NEAR = "the first estimate is within {distance} of x"
    SAMPLES = (
        "the samples stand for all timings and initial errors: "
        "{conditions} on {runs} runs of {flows} flows, and {simulations} simulations of {jumps} jumps"
    )

    def values_in(self, sentence: str) -> dict[str, str] | None:
        """None if the sentence is of another kind."""
        pattern = re.sub(r"\\{(\w+)\\}", lambda slot: _SLOTS.get(slot[1], _NUMBER) % slot[1], re.escape(self))
        return found.groupdict() if (found := re.fullmatch(pattern, sentence, re.DOTALL)) else None


# Older files state GENERATORS_NEAR, which backs every figure that START_NEAR backs at the same distance.
_OLDER_WORDINGS = {Assumption.START_NEAR: (Assumption.GENERATORS_NEAR,)}
_NUMBER = r"(?P<%s>\d+(?:\.\d*)?(?:e[+-]?\d+)?)"
_MODES = r"`(?P<%s>.*)`(?P<unnamed> and \d+ more|)"
_SLOTS = {"events": r"(?P<%s>\d+) events?", "modes": _MODES, "conditions": "(?P<%s>.*)"}


def _as_strong(key: str, stated: str, needed: str, *, numbers: bool) -> bool:
    """More modes and events make an assumption stronger, as do a shorter delay, lower bounds and fewer samples."""
    if key == "modes":
        return set(stated.split("`, `")) >= set(needed.split("`, `"))
    if key in ("conditions", "unnamed"):
        return needed in ("", stated)
    return not numbers or (float(stated) >= float(needed) if key == "events" else float(stated) <= float(needed))


def implied(needed: str, stated: Sequence[str], *, numbers: bool = True) -> bool:
    """Whether one of the `stated` assumptions is at least as strong. Without `numbers`, those may differ freely."""
    return needed in stated or any(
        all(_as_strong(key, given[key], value, numbers=numbers) for key, value in wanted.items())
        for kind in Assumption
        if (wanted := kind.values_in(needed))
        for wording in (kind, *_OLDER_WORDINGS.get(kind, ()))
        for given in filter(None, map(wording.values_in, stated))
    )
