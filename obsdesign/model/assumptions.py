"""What guarantees assume. An assumption is a kind with its values, and reads as a sentence."""

from __future__ import annotations

import enum
import functools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any


class Assumption(enum.Enum):
    """The kinds, each with its wording. Stored files hold these wordings, so they never change."""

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
    CLOCK_SET = "t counts from the first sample taken after the first exchange of timing.clock"
    EVEN_EXCHANGE = "an exchange takes as long in each direction"
    NO_DRIFT = "the clock does not drift, for every figure but the peaks"
    ANGLES_NEAR = "each angle that wraps is within half its period of its prediction"
    EXACT_MODEL = "the model is exact, for every figure but the peaks"
    STATE_IN_BOX = "the state stays within bounds.state"
    INPUT_IN_BOX = "the input stays within bounds.input"
    AT_STEPS = "the error is taken at the plant's steps"

    def stated(self, **values: object) -> str:
        """The sentence, with these values."""
        return self.value.format(**values)

    @property
    def is_definition(self) -> bool:
        """Whether it only says how to read a guarantee, and so cannot be broken."""
        return self in (Assumption.MODE_KNOWN, Assumption.CLOCK_SET, Assumption.AT_STEPS)


# Older files state GENERATORS_NEAR, which backs every figure that START_NEAR backs at the same distance.
_ALSO_IMPLIED_BY = {Assumption.START_NEAR: Assumption.GENERATORS_NEAR}

_NUMBER = r"(?P<%s>\d+(?:\.\d*)?(?:e[+-]?\d+)?)"
_SLOTS = {
    "events": r"(?P<%s>\d+) events?",
    "modes": r"`(?P<%s>.*)`(?: and (?P<more_modes>\d+) more)?",
    "conditions": "(?P<%s>.*)",
}


@functools.cache
def _pattern(kind: Assumption) -> re.Pattern[str]:
    slots = re.sub(r"\\{(\w+)\\}", lambda slot: _SLOTS.get(slot[1], _NUMBER) % slot[1], re.escape(kind.value))
    return re.compile(slots, re.DOTALL)


def _value(key: str, text: str) -> Any:
    if key == "modes":
        return text.split("`, `")
    return text if key == "conditions" else int(text) if text.isdigit() else float(text)


@dataclass(frozen=True)
class Assumed:
    """An assumption as data, with its sentence. A sentence of no known wording has no kind."""

    kind: Assumption | None
    values: Mapping[str, Any]
    sentence: str

    @classmethod
    def read(cls, sentence: str) -> Assumed:
        for kind in Assumption:
            if found := _pattern(kind).fullmatch(sentence):
                given = {key: text for key, text in found.groupdict().items() if text is not None}
                return cls(kind, {key: _value(key, text) for key, text in given.items()}, sentence)
        return cls(None, {}, sentence)

    def as_dict(self) -> dict[str, Any]:
        return {"kind": self.kind.name.lower() if self.kind else "other", **self.values, "sentence": self.sentence}

    def implies(self, needed: Assumed, *, numbers: bool = True) -> bool:
        """Whether it is at least as strong. Without `numbers`, those may differ freely."""
        if needed.kind is None or self.kind is None:
            return self.sentence == needed.sentence
        if self.kind not in (needed.kind, _ALSO_IMPLIED_BY.get(needed.kind)):
            return False
        return all(
            _as_strong(key, self.values.get(key), value, numbers=numbers) for key, value in needed.values.items()
        )


def _as_strong(key: str, stated: Any, needed: Any, *, numbers: bool) -> bool:
    """More modes and events make an assumption stronger, as do a shorter delay, lower bounds and fewer samples."""
    if key == "modes":
        return set(stated) >= set(needed)
    if key in ("conditions", "more_modes"):
        return bool(stated == needed)
    return not numbers or bool(stated >= needed if key == "events" else stated <= needed)


def implied(needed: str, stated: Iterable[str], *, numbers: bool = True) -> bool:
    """Whether one of the `stated` assumptions is at least as strong."""
    return any(Assumed.read(own).implies(Assumed.read(needed), numbers=numbers) for own in stated)
