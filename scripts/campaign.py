"""The soundness campaign: seeded problems of all five kinds, with every verdict attacked. Exits 1 on any fault.

python scripts/campaign.py [--count 2100] [--seed 0] [--accuracy | --inexact | --large | --features | --end-to-end]
    [--family NAME] [--only NUMBER ...]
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
from end_to_end import trial as end_to_end
from soundness.feature_problems import GENERATORS
from soundness.problems import FAMILIES, MOST_AGENTS, MOST_STATES
from soundness.trial import Outcome, run

_DECIDED = ("proven", "checked", "refuted")


def tally(title: str, outcomes: Sequence[Outcome], key: Callable[[Outcome], str]) -> None:
    def row(name: str, group: Sequence[Outcome]) -> list[Any]:
        verdicts = Counter(outcome.verdict for outcome in group)
        share = f"{verdicts['undecided']} ({verdicts['undecided'] / len(group):.0%})"
        decided = (verdicts[verdict] for verdict in _DECIDED)
        return [name, len(group), *decided, share, sum(len(x.faults) for x in group)]

    rows = [row(name, [x for x in outcomes if key(x) == name]) for name in dict.fromkeys(map(key, outcomes))]
    table(f"By {title}", [title, "problems", *_DECIDED, "undecided", "faults"], [*rows, row("all", outcomes)])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=2100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of the problems to run")
    parser.add_argument(
        "--family",
        choices=list(dict.fromkeys([*FAMILIES, *end_to_end.FAMILIES])),
        help="draw every problem from this family",
    )
    topic = parser.add_mutually_exclusive_group()
    topic.add_argument("--accuracy", action="store_true", help="problems about sensors and standard deviations")
    topic.add_argument("--inexact", action="store_true", help="discrete plants, losses, peaks and forced zeros")
    topic.add_argument("--large", action="store_true", help=f"up to {MOST_STATES} states and {MOST_AGENTS} agents")
    topic.add_argument("--features", action="store_true", help=f"the families {', '.join(GENERATORS)}")
    topic.add_argument("--end-to-end", action="store_true", help="drive run, online and compiled C with a true plant")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument(
        "--time-limit",
        type=float,
        help="seconds for each search: 3; 15 with --accuracy, 6 with --inexact, 20 with --large or --features",
    )
    parser.add_argument("--verbose", action="store_true", help="one line per problem on standard error")
    options, outcomes = parser.parse_args(), []
    families = end_to_end.FAMILIES if options.end_to_end else GENERATORS if options.features else FAMILIES
    if options.family and options.family not in families:
        parser.error(f"these options go with the families {', '.join(families)}, and with no others")
    time_limit = options.time_limit or (
        15.0 if options.accuracy else 6.0 if options.inexact else 20.0 if options.large or options.features else 3.0
    )
    with ProcessPoolExecutor(options.jobs) as pool:
        job = functools.partial(
            run,
            options.seed,
            time_limit,
            family=options.family,
            accuracy=options.accuracy,
            inexact=options.inexact,
            large=options.large,
            features=options.features,
        )
        if options.end_to_end:
            job = functools.partial(end_to_end.run, options.seed, time_limit, family=options.family)
        for outcome in pool.map(job, options.only or range(options.count)):
            outcomes.append(outcome)
            lines = [f"{outcome.verdict}: {outcome.reason}"] if options.verbose else []
            for line in lines + [f"FAULT {x}" for x in outcome.faults] + [f"unchecked {x}" for x in outcome.doubts]:
                print(
                    f"{outcome.number} {outcome.kind}, {outcome.family}{', own gains' * outcome.own_gains}: {line}",
                    file=sys.stderr,
                    flush=True,
                )
    tally("kind", outcomes, lambda outcome: outcome.kind)
    tally("family", outcomes, lambda outcome: outcome.family)
    if options.end_to_end:
        return int(any(outcome.faults for outcome in outcomes))
    print(f"\nIn ball arithmetic: {dict(Counter(x.rigorous for x in outcomes if x.rigorous))}")
    print(f"Mutated gain files: {dict(Counter(verdict for x in outcomes for verdict in x.mutants))}")
    print(f"Verdicts on which the oracle could not tell: {sum(len(x.doubts) for x in outcomes)}")
    return int(any(outcome.faults for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
