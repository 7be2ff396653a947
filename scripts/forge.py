"""The forger: claims more than designed gains achieve, and seeks a certificate that `verify` passes.

python scripts/forge.py [--attempts 5000] [--seed 0] [--accuracy | --inexact] [--jobs 2]

Exits 1 on a fault, and saves its gain file. Exits 3 if it could not make as many attempts as were asked for.
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import json
import math
import sys
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from bench.measure import table
from soundness import inexact_problems, sensor_problems
from soundness.forgery import BATCH, Attempt, forge
from soundness.problems import KINDS

_VERDICTS = ("refuted", "undecided", "bad input")
_ROUNDS = 4  # of further batches, where some had no design or too few false claims


def tally(attempts: Sequence[Attempt], key: str) -> None:
    def row(name: str, group: Sequence[Attempt]) -> list[str | int]:
        verdicts = Counter(x.verdict for x in group)
        return [name, len(group), *(verdicts[verdict] for verdict in _VERDICTS), sum(bool(x.fault) for x in group)]

    names = sorted({getattr(x, key) for x in attempts})
    rows = [row(name, [x for x in attempts if getattr(x, key) == name]) for name in names]
    table(f"By {key}", [key, "attempts", *_VERDICTS, "faults"], [*rows, row("all", attempts)])


def save(attempt: Attempt, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(attempt.file, indent=1) + "\n")
    print(
        f"FAULT {path}: {attempt.kind}, {attempt.claim}, certificate {attempt.certificate}: {attempt.fault}",
        file=sys.stderr,
    )


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--attempts", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=0)
    topic = parser.add_mutually_exclusive_group()
    topic.add_argument("--accuracy", action="store_true", help="claims about sensors and standard deviations")
    topic.add_argument("--inexact", action="store_true", help="claims about discrete plants, losses and peaks")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--time-limit", type=float, default=0.5, help="seconds for each verdict")
    parser.add_argument("--output", type=Path, default=Path("forgeries"), help="the folder for files with a fault")
    options = parser.parse_args(arguments)
    if min(options.attempts, options.jobs) < 1 or options.seed < 0 or not options.time_limit > 0:
        parser.error("--attempts, --jobs and --time-limit must be above 0, and --seed cannot be negative")
    kinds = inexact_problems.KINDS if options.inexact else sensor_problems.KINDS if options.accuracy else KINDS
    count = min(BATCH, math.ceil(options.attempts / len(kinds)))
    job = functools.partial(
        forge, options.seed, options.time_limit, count=count, accuracy=options.accuracy, inexact=options.inexact
    )
    attempts, crashes, batches = list[Attempt](), 0, range(0)
    with ProcessPoolExecutor(options.jobs) if options.jobs > 1 else contextlib.nullcontext() as pool:
        for _ in range(_ROUNDS):
            batches = range(batches.stop, batches.stop + math.ceil((options.attempts - len(attempts)) / count))
            for batch in pool.map(job, batches) if pool else map(job, batches):
                crashes += len(batch.crashes)
                for crash in batch.crashes:
                    print(f"FAULT {crash}", file=sys.stderr)
                for attempt in batch.attempts[: options.attempts - len(attempts)]:
                    if attempt.fault:
                        save(attempt, options.output / f"seed{options.seed}-{len(attempts)}.gains.json")
                    attempts.append(attempt)
    for key in ("kind", "claim", "certificate"):
        tally(attempts, key)
    if short := options.attempts - len(attempts):
        print(f"{short} attempts are missing: too few designs were proven. Raise --time-limit.", file=sys.stderr)
    return 1 if crashes or any(attempt.fault for attempt in attempts) else 3 if short else 0


if __name__ == "__main__":
    sys.exit(main())
