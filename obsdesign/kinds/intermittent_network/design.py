"""Proposes gains, and picks the form of certificate by the network's size."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

from ...numerics.linear import abscissa, rounded
from ...numerics.search import Aim, GiveUp, Search
from ..base import Proposal
from .balanced import Balanced, Setting
from .frequency import DESCENT_SIZE, Load, lighten, seeds
from .riccati import riccati_certificate
from .spec import Certificate, Gains, IntermittentNetwork

Proposals = Iterator[Proposal[Gains, Certificate]]
Finder = Callable[[float], Certificate | None]

_PROGRAM_SIZE = 12  # estimates up to which the full Wirtinger LMI is quick
_LARGEST_PROGRAM = 40
_CORNER_AGENTS = 6
_SLACKS = (0.2, 0.02, 0.0005)
_DELTAS = (2.0, 3.0, 1.3, 4.5)


def propose(spec: IntermittentNetwork, aim: Aim, search: Search) -> Proposals:
    network = Balanced(spec)
    rate = max(aim.rate * network.time, 1e-5)
    if spec.method == "all-to-all":
        from .programs import all_to_all

        _expect_few_agents(network)
        settings, name = all_to_all(network, rate * 1.01, search), "Corollary 3.13 of Li, Phillips and Sanfelice"
    else:
        settings, name = _descents(network, rate, aim, search), "descent in the frequency domain"
    for setting in settings:
        yield from (
            replace(found, proposed_by=f"{name}; {found.proposed_by}")
            for found in _certified(network, setting, network.gains(setting), aim, search)
        )
        if search.expired:
            return


def _descents(network: Balanced, rate: float, aim: Aim, search: Search) -> Iterator[Setting]:
    enough = 0.3 if network.spec.proof == "corners" else 0.8 if aim.polish else 0.99
    for seed in seeds(network, max(rate, 0.01), search):
        setting, level, stride = lighten(network, seed, rate, enough, search), rate, 0.1
        while (
            aim.fastest
            and stride > 0.01 * level
            and level < 10
            and len(network.A) <= DESCENT_SIZE
            and not search.expired
        ):
            faster = lighten(network, setting, level + stride, 0.985, search)
            if Load(network, level + stride).peak(faster) < 0.998:
                setting, level = faster, level + stride
            elif (stride := stride / 3) < 1e-4:
                break
        yield setting


def certify(spec: IntermittentNetwork, gains: Gains, aim: Aim, search: Search) -> Proposals:
    network = Balanced(spec)
    return _certified(network, network.setting(gains), gains, aim, search)


def _expect_few_agents(network: Balanced) -> None:
    if network.count > _CORNER_AGENTS:
        raise GiveUp(
            f"the timer box of {network.count} agents has too many corners to solve for. Leave `proof` and `method` out"
        )


def _finders(network: Balanced, setting: Setting, aim: Aim, search: Search) -> Iterator[tuple[str, list[Finder]]]:
    """Each form of certificate, with its variants from the most to the least comfortable."""
    proof, size, slacks = network.spec.proof, len(network.A), _SLACKS if aim.polish else _SLACKS[-1:]

    @functools.cache
    def tuned(rate: float) -> Setting:
        return lighten(network, setting, rate, 0.95, search, gains=False)

    def by_riccati(slack: float, rate: float) -> Certificate | None:
        return (
            riccati_certificate(network, tuned(rate), rate, slack)
            if Load(network, rate, slack).peak(tuned(rate)) < 1
            else None
        )

    riccati = "Riccati equation", [functools.partial(by_riccati, slack) for slack in slacks]
    if proof == "riccati" or (proof == "auto" and size > _PROGRAM_SIZE):
        yield riccati
    if proof == "riccati" or (proof == "auto" and size > 2 * _PROGRAM_SIZE):
        return
    if size > _LARGEST_PROGRAM:
        raise GiveUp(f"{size} estimates are too many for `proof: {proof}`. Use `proof: riccati`")
    from ...numerics.solver import proposer
    from .programs import corners, wirtinger

    if proof != "corners":
        yield (
            proposer(search, "Wirtinger"),
            [functools.partial(wirtinger, network, setting, slack=x, search=search) for x in slacks],
        )
    if proof == "auto" and size <= _PROGRAM_SIZE:
        yield riccati
    if proof == "corners" or (proof == "auto" and network.count <= 3 and aim.polish):
        _expect_few_agents(network)
        deltas = [delta / network.longest.mean() for delta in _DELTAS]
        yield (
            proposer(search, "all corners"),
            [functools.partial(corners, network, setting, delta=x, search=search) for x in deltas],
        )


def _certified(network: Balanced, setting: Setting, gains: Gains, aim: Aim, search: Search) -> Proposals:
    """These certificates hold at one rate, so the fastest is found by bisection and proposed as exact."""
    time = network.time
    ceiling = -abscissa(network.A + network.loop(setting).K) / time
    floor = aim.rate or rounded(1e-6 / time, 2, up=True)
    if ceiling <= floor:
        return
    for name, variants in _finders(network, setting, aim, search):

        def first(rate: float, variants: list[Finder]) -> Certificate | None:
            search.report(f"seeking a certificate for the rate {rate:.4g}")
            return next(filter(None, (find(rate * time) for find in variants if not search.expired)), None)

        if (certificate := first(floor, variants)) is None:
            continue
        found, high = [(floor, certificate)], ceiling
        for _ in range(12 if aim.fastest else 0):
            if high - found[-1][0] < 0.02 * high:
                break
            rate = rounded((found[-1][0] + high) / 2, 4, up=False)
            if (certificate := first(rate, variants if "corners" in name else variants[:2])) is None:
                high = rate
            else:
                found.append((rate, certificate))
        for rate, certificate in reversed(found):
            yield Proposal(gains, certificate, rate, name, exact=True)
