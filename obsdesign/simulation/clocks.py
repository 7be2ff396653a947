"""The observer's clock, and its synchronisation by a sender-receiver exchange."""

from __future__ import annotations

import bisect

from ..model.section import Invalid, Section
from ..model.values import Number, PositiveTime, SignedTime, Time


class Synchronisation(Section):
    period: PositiveTime
    link_delay: Time = 0.0
    residence: Time = 0.0

    def model_post_init(self, _: object) -> None:
        if self.period < 2 * self.link_delay + self.residence:
            raise Invalid("period", "is shorter than one exchange (two link delays and the residence). Lengthen it")


class ClockModel(Section):
    """The observer's clock reads offset + (1 + drift) t at first; the plant's reads t."""

    offset: SignedTime = 0.0
    drift: Number = 0.0
    sync: Synchronisation | None = None

    def model_post_init(self, _: object) -> None:
        if self.drift <= -1:
            raise Invalid("drift", f"is {self.drift:g}, so the clock would not run forwards. Give a value above -1")


def exchange_correction(t1: float, t2: float, t3: float, t4: float) -> float:
    """What to add to the sender's clock: it sent at t1 and heard back at t4; the receiver stamped t2 and t3."""
    return ((t2 - t1) - (t4 - t3)) / 2


class Clock:
    def __init__(self, model: ClockModel, duration: float) -> None:
        self._model = model
        self.synchronised_at: list[float] = []
        self._offsets = [model.offset]
        sync = model.sync
        for k in range(1, min(int(duration / sync.period), 100_000) + 1) if sync else ():
            assert sync is not None
            sent = k * sync.period
            received, answered = sent + sync.link_delay, sent + sync.link_delay + sync.residence
            back = answered + sync.link_delay
            self._offsets.append(self._offsets[-1] + exchange_correction(self(sent), received, answered, self(back)))
            self.synchronised_at.append(back)

    def __call__(self, time: float) -> float:
        return self._offsets[bisect.bisect_right(self.synchronised_at, time)] + (1 + self._model.drift) * time
