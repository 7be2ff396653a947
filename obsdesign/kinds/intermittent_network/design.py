"""Proposes gains, and picks the form of certificate by the network's size."""

from __future__ import annotations

import functools
import itertools
import json
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...kernel.arithmetic.base import Unproven
from ...kernel.views import View
from ...numerics.floats import FLOAT
from ...numerics.linear import abscissa, norm
from ...numerics.lmi import proposer
from ...numerics.search import Aim, GiveUp, Search
from ...search.cycles import slowest_cycle
from ...synthesis.problem import FASTEST, SLOWEST
from ...synthesis.rates import RateSearch, rising_rates, slowest_rate
from ..base import Proposal
from .age_program import COARSE, FINE, AgeProgram, fitting
from .balanced import Balanced, Setting
from .certificate import overshoot
from .design_peaks import peak_certificates
from .frequency import DESCENT_SIZE, FAMILIES, Load, lighten, seed
from .programs import corners, finsler, wirtinger
from .riccati import riccati_certificate
from .spec import Certificate, Gains, IntermittentNetwork
from .timings import lockstep

Proposals = Iterator[Proposal[Gains, Certificate]]
Finder = Callable[[float], Certificate | None]

_PROGRAM_SIZE = 12  # estimates up to which the full Wirtinger LMI is quick
_LARGEST_PROGRAM = 40
_CORNER_WORK = 1.2e8  # corners × (rows of one inequality)⁴, which is what a solver's memory grows with
_QUICK_AGES = 950  # unknowns up to which the form `ages` takes about a second, so that `auto` tries it
_TIGHTENING_AGES = 1100  # the same for a lower overshoot, which takes one program and no bisection
_LARGEST_AGES = 2500
_GRID = 1.03  # `limit` seeks the form `ages` only at longest gaps that are the shortest times a power of this
_LOOSE = 4.0  # no overshoot is below 1, so one under this is not worth a program in the ages
_SLACKS = (0.2, 0.02, 0.0005)
_DELTAS = (2.0, 3.0, 1.3, 4.5)
_ANY_RATE = Aim(fastest=True)
_AGES = "a form in the agents' ages"
_FINSLER = "Finsler LMI after Proposition 3.12 and Corollary 3.13 of Li, Phillips and Sanfelice"


@dataclass(frozen=True)
class _Form:
    """One form of certificate. `variants` are tried in turn; `tighten` lowers the overshoot of what they found."""

    name: str
    variants: Sequence[Finder]
    tighten: Callable[[float, Certificate], Certificate | None] | None = None


def propose(spec: IntermittentNetwork, aim: Aim, search: Search) -> Proposals:
    return _with_peaks(spec, _designs(spec, aim, search), aim, search)


def certify(spec: IntermittentNetwork, gains: Gains, aim: Aim, search: Search) -> Proposals:
    return _with_peaks(spec, _certificates(spec, gains, aim, search), aim, search)


def _with_peaks(spec: IntermittentNetwork, proposals: Proposals, aim: Aim, search: Search) -> Proposals:
    gains, peak = None, None
    for found in proposals:
        if spec.is_bounded and (aim.polish or spec.goal.peak) and found.gains is not gains:
            gains, peak = found.gains, peak_certificates(spec, found.gains, search) or None
        yield replace(found, certificate=found.certificate.model_copy(update={"peak": peak}))


def _designs(spec: IntermittentNetwork, aim: Aim, search: Search) -> Proposals:
    network, tried = Balanced(spec), list[Setting]()
    name = _FINSLER if spec.method != "descent" else "frequency-domain descent"

    def designs(aim: Aim) -> Proposals:
        for setting in _settings(network, aim, search):
            tried.append(setting)
            for found in _certified(network, setting, network.gains(setting), aim, search):
                yield replace(found, proposed_by=f"{name}; {found.proposed_by}")
            if search.expired:
                return
        if spec.proof == "auto" and tried and aim.polish:
            setting = min(tried, key=Load(network, aim.rate * network.time).peak)
            for found in _by_ages(network, setting, network.gains(setting), aim, search):
                yield replace(found, proposed_by=f"{name}; {found.proposed_by}")

    proposed = False
    for proposal in designs(aim):
        proposed = True
        yield proposal
    if aim.polish and not (proposed or search.expired):
        if spec.required_rate and (nearest := next(designs(_ANY_RATE), None)):
            yield nearest
        elif tried:
            raise GiveUp(_distance(network, tried, "the best gains found"))
        else:
            raise GiveUp(f"the {_FINSLER} has no solution. Leave `method` out")


def _certificates(spec: IntermittentNetwork, gains: Gains, aim: Aim, search: Search) -> Proposals:
    network = Balanced(spec)
    setting, proposed = network.setting(gains), False
    last = _by_ages(network, setting, gains, aim, search) if spec.proof == "auto" else ()
    for proposal in itertools.chain(_certified(network, setting, gains, aim, search), last):
        proposed = True
        yield proposal
    if aim.polish and not (proposed or search.expired):
        if aim.rate and (nearest := next(_certified(network, setting, gains, _ANY_RATE, search), None)):
            yield nearest
        else:
            tuned = lighten(network, setting, 0.0, 0.95, search, gains=False)
            raise GiveUp(_distance(network, [tuned], "these gains"))


def tightened(
    spec: IntermittentNetwork, gains: Gains, certificate: Certificate, rate: float, view: View, search: Search
) -> Certificate | None:
    """In the certificate's own form and then, if that holds but leaves much overshoot, in the form `ages`."""
    if (size := len(spec.estimate_names)) > (2 if certificate.form == "riccati" else 1) * _PROGRAM_SIZE:
        return None
    network = Balanced(spec.model_copy(update={"proof": certificate.form}))
    setting, scales, (before, after) = network.setting(gains), np.tile(network.scales, network.count), view.sides(size)
    sides = (before * scales) / norm(before * scales), (after / scales[:, None]) / norm(after / scales[:, None])

    def bound(found: Certificate | None) -> float:
        try:
            return math.inf if found is None else overshoot(spec, gains, found, rate, view, FLOAT)
        except Unproven:
            return math.inf

    own, layouts = None, [fitting(COARSE, network, _TIGHTENING_AGES)]
    if certificate.form == "ages":
        layouts.append(fitting(FINE, network, _QUICK_AGES))
    elif certificate.form == "wirtinger":
        variants = [
            functools.partial(wirtinger, network, setting, slack=x, search=search, sides=sides) for x in _SLACKS
        ]
        own = _first(variants if certificate.slack == _SLACKS[-1] else variants[:-1], rate, network.time, search)
    elif certificate.delta is not None:
        own = corners(network, setting, rate * network.time, certificate.delta * network.time, search)
    else:
        own = _first(next(_forms(network, setting, Aim(rate), search)).variants, rate, network.time, search)
    if certificate.form != "ages" and (own is None or spec.proof != "auto" or bound(own) <= _LOOSE):
        return own
    programs = (AgeProgram(network, setting, rate * network.time, x, search) for x in dict.fromkeys(layouts) if x)
    found = (program.least_overshoot(*sides) for program in programs if not search.expired)
    return min(own, next(filter(None, found), None), key=bound)


def _distance(network: Balanced, settings: Sequence[Setting], whose: str) -> str:
    """How far from any certificate. The load is about proportional to the longest gaps."""
    load = min(map(Load(network, 0.0).peak, settings))
    if load >= 99:
        return f"{whose} have no margin of stability even if agents update without pause"
    if load > 1:
        return f"{whose} need gaps about {load:.3g} times shorter; `limit` finds the longest that can be proven"
    return f"{whose} may suit another form of certificate, or a lower rate. See the key `proof`"


def _settings(network: Balanced, aim: Aim, search: Search) -> Iterator[Setting]:
    rate = max(aim.rate * network.time, SLOWEST)
    if network.spec.method != "descent":
        _expect_few_corners(network, 3)
        return finsler(network, rate * 1.01, search, fastest=aim.fastest)
    return (_descended(network, family, rate, aim, search) for family in FAMILIES)


def _descended(network: Balanced, family: str, rate: float, aim: Aim, search: Search) -> Setting:
    """Condition (19) bears about half the gaps that the load allows, so its gains aim at half the load."""
    most = 0.5 if network.spec.proof == "corners" else 1.0
    small = len(network.A) <= DESCENT_SIZE
    enough = 0.3 if most < 1 else 0.99 if not aim.polish else 0.8 if small else 0.96
    setting = lighten(network, seed(network, family, max(rate, 0.01 if small else 0.001), search), rate, enough, search)
    search = replace(search, deadline=time.monotonic() + search.remaining / 2)  # the rest is for the certificate
    stride, tolerance = (0.1, 0.01) if small else (0.03, 0.2)

    def find(level: float) -> Setting | None:
        nonlocal setting
        load = Load(network, level)
        if small:
            faster = lighten(network, setting, level, 0.985 * most, search)
        else:
            faster = min((seed(network, other, level, search) for other in FAMILIES), key=load.peak)
        return (setting := faster) if load.peak(faster) < 0.998 * most else None

    if aim.fastest:
        RateSearch(rate, FASTEST, search, tolerance, stride=stride, negligible=1e-4).successes(find)
    return setting


def _expect_few_corners(network: Balanced, blocks: int) -> None:
    if network.count + 4 * math.log2(blocks * len(network.A)) > math.log2(_CORNER_WORK):
        raise GiveUp(
            f"the timer box of {network.count} agents of {network.n} states is too large to solve on every corner. "
            "Leave `proof` and `method` out"
        )


def _forms(network: Balanced, setting: Setting, aim: Aim, search: Search) -> Iterator[_Form]:
    proof, size, slacks = network.spec.proof, len(network.A), _SLACKS if aim.polish else _SLACKS[-1:]

    @functools.cache
    def tuned(rate: float) -> Setting:
        if size > DESCENT_SIZE and aim.fastest and rate > (least := max(aim.rate * network.time, SLOWEST)):
            return tuned(least)  # one descent serves the whole bisection
        return lighten(network, setting, rate, 0.96, search, gains=False)

    def by_riccati(slack: float, rate: float) -> Certificate | None:
        if Load(network, rate, slack).peak(tuned(rate)) >= 1:
            return None
        return riccati_certificate(network, tuned(rate), rate, slack)

    if proof == "ages":
        yield _in_ages(network, setting, search)
        return
    riccati = _Form("Riccati equation", [functools.partial(by_riccati, slack) for slack in slacks])
    if proof == "riccati" or (proof == "auto" and size > _PROGRAM_SIZE):
        yield riccati
    if proof == "riccati" or (proof == "auto" and size > 2 * _PROGRAM_SIZE):
        return
    if size > _LARGEST_PROGRAM:
        raise GiveUp(f"{size} estimates are too many for `proof: {proof}`. Use `proof: riccati`")

    def tighten(rate: float, found: Certificate) -> Certificate | None:
        return wirtinger(network, setting, rate, found.slack or _SLACKS[0], search, (np.eye(size),) * 2)

    if proof != "corners":
        variants = [functools.partial(wirtinger, network, setting, slack=x, search=search) for x in slacks]
        yield _Form(proposer(search, "Wirtinger"), variants, tighten if aim.polish else None)
    # Here it adds only a way round a failing solver, and so does the form `ages`.
    if proof == "auto" and size <= _PROGRAM_SIZE and (aim.polish or not fitting(FINE, network, _QUICK_AGES)):
        yield riccati
    if proof == "corners" or (proof == "auto" and network.count <= 3 and size <= _PROGRAM_SIZE and aim.polish):
        _expect_few_corners(network, 2)
        deltas = [delta / network.longest.mean() for delta in _DELTAS]
        variants = [functools.partial(corners, network, setting, delta=x, search=search) for x in deltas]
        yield _Form(proposer(search, "all corners"), variants)


def _in_ages(network: Balanced, setting: Setting, search: Search) -> _Form:
    if (layout := fitting(FINE, network, _QUICK_AGES) or fitting(FINE, network, _LARGEST_AGES)) is None:
        raise GiveUp("`proof: ages` needs shortest gaps above 0, and at most about 9 estimates. Leave `proof` out")
    return _Form(_AGES, [lambda rate: AgeProgram(network, setting, rate, layout, search).widest_margin()])


def _by_ages(network: Balanced, setting: Setting, gains: Gains, aim: Aim, search: Search) -> Proposals:
    """The last resort of `auto`: for small networks, and gains that no quick search shows to fail."""
    if search.expired or not fitting(FINE, network, _QUICK_AGES):
        return
    slowest = slowest_cycle(lockstep(network.spec, gains, FLOAT), network.spec.longest, search)
    if slowest is not None and slowest.decay_rate <= aim.rate:
        return
    if aim.polish:
        yield from _certified(network, setting, gains, aim, search, [_in_ages(network, setting, search)])
        return
    # A certificate for longer gaps holds too. A bisection then meets the same few programs again and again.
    wider = network.spec.with_gains(gains)
    for name, (low, high) in zip(wider.agents, wider.intervals, strict=True):
        wider = wider.at_limit(max(high, low * _GRID ** math.ceil(math.log(high / low, _GRID))), name)
    rate = aim.rate or slowest_rate(wider.longest)
    if found := _remembered(_Question(json.dumps(wider.as_dict()), rate, search.deadline, wider, search)):
        yield Proposal(gains, found, rate, _AGES, exact=True)


@dataclass(frozen=True)
class _Question:
    """A spec with gains, known by its `text`. The deadline counts, since it may cut the answer short."""

    text: str
    rate: float
    deadline: float
    spec: IntermittentNetwork = field(compare=False)
    search: Search = field(compare=False)


@functools.lru_cache(maxsize=4)
def _remembered(question: _Question) -> Certificate | None:
    network, gains = Balanced(question.spec), question.spec.gains
    assert gains is not None
    return _in_ages(network, network.setting(gains), question.search).variants[0](question.rate * network.time)


def _first(variants: Sequence[Finder], rate: float, unit: float, search: Search) -> Certificate | None:
    search.report(f"seeking a certificate for the rate {rate:.4g}")
    running = itertools.takewhile(lambda _: not search.expired, variants)
    return next(filter(None, (find(rate * unit) for find in running)), None)


def _certified(
    network: Balanced, setting: Setting, gains: Gains, aim: Aim, search: Search, forms: Sequence[_Form] = ()
) -> Proposals:
    """These certificates hold at one rate, so the fastest is found by bisection and proposed as exact."""
    unit = network.time
    ceiling = -abscissa(network.A + network.loop(setting).K) / unit
    for form in (forms or _forms(network, setting, aim, search)) if ceiling > aim.rate else ():
        variants = list(form.variants)

        def find(rate: float, variants: list[Finder] = variants) -> Certificate | None:
            certificate = _first(variants, rate, unit, search)
            # The smallest slack buys little rate for much overshoot, so it serves only where nothing else does.
            if certificate is not None and (certificate.slack or 0.0) > _SLACKS[-1]:
                del variants[2:]
            return certificate

        found = rising_rates(find, aim, unit, search, ceiling)
        if found and form.tighten and (certificate := form.tighten(found[0][0] * unit, found[0][1])):
            found.insert(0, (found[0][0], certificate))
        yield from (Proposal(gains, certificate, rate, form.name, exact=True) for rate, certificate in found)
