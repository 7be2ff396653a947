"""The soundness campaign: seeded problems of all five kinds, with every verdict attacked. Exits 1 on any fault.

python scripts/campaign.py [--count 2100] [--seed 0] [--only NUMBER ...]
"""

from __future__ import annotations

import argparse
import functools
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from bench.measure import table
from soundness.trial import Outcome, run


def tally(title: str, outcomes: Sequence[Outcome], key: Callable[[Outcome], str]) -> None:
    def row(name: str, group: Sequence[Outcome]) -> list[Any]:
        verdicts = Counter(outcome.verdict for outcome in group)
        share = f"{verdicts['undecided']} ({verdicts['undecided'] / len(group):.0%})"
        return [name, len(group), verdicts["proven"], verdicts["refuted"], share, sum(len(x.faults) for x in group)]

    rows = [row(name, [x for x in outcomes if key(x) == name]) for name in dict.fromkeys(map(key, outcomes))]
    table(f"By {title}", [title, "problems", "proven", "refuted", "undecided", "faults"], [*rows, row("all", outcomes)])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=2100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of the problems to run")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--time-limit", type=float, default=3.0, help="seconds for each search")
    parser.add_argument("--verbose", action="store_true", help="one line per problem on standard error")
    options, outcomes = parser.parse_args(), []
    with ProcessPoolExecutor(options.jobs) as pool:
        for outcome in pool.map(
            functools.partial(run, options.seed, options.time_limit), options.only or range(options.count)
        ):
            outcomes.append(outcome)
            for line in [f"{outcome.verdict}: {outcome.reason}"] * options.verbose + [
                f"FAULT {x}" for x in outcome.faults
            ]:
                print(
                    f"{outcome.number} {outcome.kind}, {outcome.family}{', own gains' * outcome.own_gains}: {line}",
                    file=sys.stderr,
                    flush=True,
                )
    tally("kind", outcomes, lambda outcome: outcome.kind)
    tally("family", outcomes, lambda outcome: outcome.family)
    print(f"\nIn ball arithmetic: {dict(Counter(x.rigorous for x in outcomes if x.rigorous))}")
    print(f"Mutated gain files: {dict(Counter(verdict for x in outcomes for verdict in x.mutants))}")
    return int(any(outcome.faults for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
