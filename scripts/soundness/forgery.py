"""One batch of forgeries: a design, false claims about it, and certificates for each claim."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

import obsdesign

from . import (
    certificates,
    claims,
    inexact_certificates,
    inexact_claims,
    inexact_problems,
    sensor_certificates,
    sensor_claims,
    sensor_problems,
)
from .files import judged
from .guard import guarded
from .inexact import is_inexact
from .precise import Inconclusive
from .problems import FAMILIES, KINDS, problem
from .schedules import Data, Rng

BATCH = 100  # attempts on one design
_PER_CLAIM = 10
_DESIGNS = 8  # problems that a batch tries, to find one with a proven design
_DESIGN_SECONDS = 2.0
_ACCURACY_SECONDS = 10.0  # for a design with standard deviations
_INEXACT_SECONDS = 4.0
_PATIENCE = 60.0  # seconds of processor time for one design, one claim or one verdict
_CAUGHT_LATE = "the certificate passed, but a"  # then only a cross-check stood between it and `proven`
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


def _specs(seed: int, batch: int, accuracy: bool, inexact: bool) -> Iterator[Data]:
    """The kinds take turns from batch to batch. Two in three turns are from practice."""
    turn, place = divmod(batch, len(sensor_problems.KINDS if accuracy else ROTA))
    family = _FAMILIES[turn // 3 % len(_FAMILIES)] if turn % 3 == 2 else "from practice"
    for k in range(batch * _DESIGNS, (batch + 1) * _DESIGNS):
        if inexact:
            number = k * len(inexact_problems.KINDS) + batch % len(inexact_problems.KINDS)
            yield inexact_problems.problem(seed, number, own_gains=False)[2].spec | {"goal": {}}
        elif accuracy:
            yield sensor_problems.problem(seed, k * len(sensor_problems.KINDS) + place, family)[2].spec | {"goal": {}}
        else:
            yield problem(seed, k * len(KINDS) + list(KINDS).index(ROTA[place]), family)[2].spec


def honest_file(seed: int, batch: int, time_limit: float, accuracy: bool = False, inexact: bool = False) -> Data | None:
    """A designed file that `verify` passes within the forger's time limit."""
    seconds = _INEXACT_SECONDS if inexact else _ACCURACY_SECONDS if accuracy else _DESIGN_SECONDS
    for spec in _specs(seed, batch, accuracy, inexact):
        if (result := obsdesign.design(spec, time_limit=seconds)).verdict == "proven":
            file = result.gain_file().as_dict()
            if "bounds" in spec and "peak" not in file["guarantee"]:
                continue
            if not inexact and (("std" not in file["guarantee"]) if accuracy else ("decay" in file["certificate"])):
                continue
            if (again := judged(file, time_limit=time_limit)) and again.verdict == "proven":
                return file
    return None


def attempt(claim: str, certificate: str, file: Data, falsehood: str, time_limit: float) -> Attempt:
    faults, verdict = list[str](), "crashed"
    with guarded(_PATIENCE, faults):
        result = judged(file, time_limit=time_limit)
        verdict = str(result.verdict) if result else "bad input"
        if result and is_inexact(file["spec"]) and _CAUGHT_LATE in result.reason:
            faults.append(f"{result.reason} The oracle: {falsehood}")
    if verdict in ("proven", "checked"):
        faults.append(f"false {verdict}: {falsehood}")
    return Attempt(file["kind"], claim, certificate, verdict, *((faults[0], file) if faults else ()))


def _forgeries(honest: Data, rng: Rng, crashes: list[str], accuracy: bool) -> Iterator[tuple[str, str, Data, str]]:
    """Claims take turns, and so do the shapes of certificate, each as it is and scaled."""
    claimer, offerer = (sensor_claims, sensor_certificates) if accuracy else (claims, certificates)
    if is_inexact(honest["spec"]):
        claimer, offerer = inexact_claims, inexact_certificates
    names = rng.permutation(claimer.possible_claims(honest)).tolist()
    offers = itertools.cycle(itertools.product(offerer.SHAPES, (False, True)))
    for name in itertools.islice(itertools.cycle(names), 4 * BATCH // _PER_CLAIM):
        made = []
        with guarded(_PATIENCE, crashes), contextlib.suppress(Inconclusive):
            if found := claimer.false_claim(honest, name, rng):
                offered = offerer.Certificates(found[0])
                made = [
                    (name, f"{shape}, scaled" if scaled else shape, offered.offer(shape, scaled, rng), found[1])
                    for shape, scaled in itertools.islice(offers, _PER_CLAIM)
                ]
        yield from made


def forge_from(honest: Data, rng: Rng, time_limit: float, count: int, accuracy: bool = False) -> Batch:
    result = Batch()
    forgeries = itertools.islice(_forgeries(honest, rng, result.crashes, accuracy), count)
    result.attempts = [attempt(*forgery, time_limit) for forgery in forgeries]
    return result


def forge(
    seed: int, time_limit: float, batch: int, count: int = BATCH, accuracy: bool = False, inexact: bool = False
) -> Batch:
    """Up to `count` attempts on one design. `accuracy` and `inexact` choose the problems, as in the campaign."""
    failed, honest = Batch(), None
    with guarded(_PATIENCE, failed.crashes):
        honest = honest_file(seed, batch, time_limit, accuracy, inexact)
    rng = np.random.default_rng([seed, batch, 2])
    return forge_from(honest, rng, time_limit, count, accuracy) if honest else failed
