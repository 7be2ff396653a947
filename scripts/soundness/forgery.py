"""One batch of forgeries: a design, false claims about it, and certificates for each claim."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

import obsdesign

from .certificates import SHAPES, Certificates
from .claims import false_claim, possible_claims
from .files import judged
from .guard import guarded
from .precise import Inconclusive
from .problems import FAMILIES, KINDS, problem
from .schedules import Data, Rng

BATCH = 100  # attempts on one design
_PER_CLAIM = 10
_DESIGNS = 8  # problems that a batch tries, to find one with a proven design
_DESIGN_SECONDS = 2.0
_PATIENCE = 60.0  # seconds of processor time for one design, one claim or one verdict
ROTA = (*KINDS, "sporadic", "sporadic")  # that kind has the most to claim, and the tightest certificates
_FAMILIES = [family for family in FAMILIES if family != "by a limit"]


@dataclass(frozen=True)
class Attempt:
    """A verdict on a claim that the oracle has shown false. With a `fault` comes the `file`."""

    kind: str
    claim: str
    certificate: str
    verdict: str
    fault: str | None = None
    file: Data | None = None


@dataclass
class Batch:
    attempts: list[Attempt] = field(default_factory=list)
    crashes: list[str] = field(default_factory=list)  # outside any attempt


def honest_file(seed: int, batch: int, time_limit: float) -> Data | None:
    """A designed file that `verify` passes within the forger's time limit. Two in three are from practice."""
    turn, kind = batch // len(ROTA), list(KINDS).index(ROTA[batch % len(ROTA)])
    family = _FAMILIES[turn // 3 % len(_FAMILIES)] if turn % 3 == 2 else "from practice"
    for k in range(_DESIGNS):
        spec = problem(seed, (batch * _DESIGNS + k) * len(KINDS) + kind, family)[2].spec
        if (result := obsdesign.design(spec, time_limit=_DESIGN_SECONDS)).verdict == "proven":
            file = result.gain_file().as_dict()
            if (again := judged(file, time_limit=time_limit)) and again.verdict == "proven":
                return file
    return None


def attempt(claim: str, certificate: str, file: Data, falsehood: str, time_limit: float) -> Attempt:
    faults, verdict = list[str](), "crashed"
    with guarded(_PATIENCE, faults):
        result = judged(file, time_limit=time_limit)
        verdict = str(result.verdict) if result else "bad input"
    if verdict in ("proven", "checked"):
        faults.append(f"false {verdict}: {falsehood}")
    return Attempt(file["kind"], claim, certificate, verdict, *((faults[0], file) if faults else ()))


def _forgeries(honest: Data, rng: Rng, crashes: list[str]) -> Iterator[tuple[str, str, Data, str]]:
    """Claims take turns, and so do the shapes of certificate, each as it is and scaled."""
    names = rng.permutation(possible_claims(honest)).tolist()
    offers = itertools.cycle(itertools.product(SHAPES, (False, True)))
    for name in itertools.islice(itertools.cycle(names), 4 * BATCH // _PER_CLAIM):
        made = []
        with guarded(_PATIENCE, crashes), contextlib.suppress(Inconclusive):
            if found := false_claim(honest, name, rng):
                certificates = Certificates(found[0])
                made = [
                    (name, f"{shape}, scaled" if scaled else shape, certificates.offer(shape, scaled, rng), found[1])
                    for shape, scaled in itertools.islice(offers, _PER_CLAIM)
                ]
        yield from made


def forge_from(honest: Data, rng: Rng, time_limit: float, count: int) -> Batch:
    result = Batch()
    forgeries = itertools.islice(_forgeries(honest, rng, result.crashes), count)
    result.attempts = [attempt(*forgery, time_limit) for forgery in forgeries]
    return result


def forge(seed: int, time_limit: float, batch: int, count: int = BATCH) -> Batch:
    """Up to `count` attempts on one design. The kinds take turns from batch to batch."""
    failed, honest = Batch(), None
    with guarded(_PATIENCE, failed.crashes):
        honest = honest_file(seed, batch, time_limit)
    return forge_from(honest, np.random.default_rng([seed, batch, 2]), time_limit, count) if honest else failed
