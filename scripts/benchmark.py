"""Compares obsdesign with what people do today, and times every kind. Prints Markdown tables.

    python scripts/benchmark.py [PLANTS_FOLDER] [--only SECTION ...] [--plot FILE.png]

Without a folder, only the generated families run. It needs a platform that can fork.
"""

from __future__ import annotations

import argparse
import functools
import gc
import importlib
import pkgutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from bench import methods, networks, problems
from bench.accuracy import accuracy
from bench.exported import exported
from bench.logs import logs
from bench.measure import isolated, repeated, table
from bench.methods import BASELINES, Row
from bench.peaks import peaks
from bench.recordings import recordings
from bench.tightness import tightness
from oversized import OVERSIZED

import obsdesign

CONFIGS = Path(__file__).resolve().parent.parent / "configs"
OURS = "obsdesign"


def attempt(method: str, name: str, spec: Any, options: argparse.Namespace, limit: float, repeats: int = 1) -> Row:
    function = BASELINES.get(method, methods.ours)
    row = isolated(functools.partial(repeated, functools.partial(function, spec, limit), repeats), limit * 1.5 + 2)
    if "L" in row and method != OURS:
        judged = isolated(functools.partial(methods.judge, spec, row, options.limit), 2 * options.limit + 5)
        row |= {"verdict": judged["verdict"], "overshoot": judged.get("overshoot")}
    if "L" in row and row["verdict"] == "proven":
        row |= {"peak": methods.peak_error(spec, row["L"]), "gain": float(np.linalg.norm(row["L"], 2))}
    if options.verbose:
        shown = {key: f"{x:.3g}" if isinstance(x, float) else x for key, x in row.items() if key not in ("L", "P")}
        print(method, name, len(spec.plant.A) if spec.kind == "sporadic" else "", shown, file=sys.stderr, flush=True)
    return row


def summary(method: str, rows: dict[str, Row]) -> list[Any]:
    def over(pick: Callable[[list[float]], float], key: str) -> float | None:
        values = [row[key] for row in rows.values() if row.get(key) is not None]
        return float(pick(values)) if values else None

    verdicts, median = [row["verdict"] for row in rows.values()], statistics.median
    counts = [f"{verdicts.count('proven')} of {len(rows)}", verdicts.count("refuted")]
    figures = [over(median, "seconds"), over(max, "seconds"), over(max, "megabytes")]
    return [method, *counts, *figures, over(median, "gain"), over(median, "peak"), over(median, "overshoot")]


def plants(options: argparse.Namespace, timings: dict[str, Any]) -> None:
    tasks = {name: spec for name, spec in problems.plant_tasks(options.folder).items() if options.match in name}
    results = {OURS: {name: attempt(OURS, name, spec, options, 60) for name, spec in tasks.items()}}
    scaled = {name: problems.in_random_units(name, spec, options.seed) for name, spec in tasks.items()}
    results["obsdesign, random units"] = {name: attempt(OURS, name, spec, options, 60) for name, spec in scaled.items()}
    for method in options.baselines:
        results[method] = {name: attempt(method, name, spec, options, options.limit) for name, spec in tasks.items()}
    header = [
        "method",
        "proven",
        "false claims",
        "median s",
        "longest s",
        "peak MB",
        "median ‖L‖",
        "median peak error",
        "median proven overshoot",
    ]
    table("Benchmark plants", header, [summary(method, rows) for method, rows in results.items()])
    comparisons = []
    for method in options.baselines:
        both = [name for name in tasks if "peak" in results[method][name] and "peak" in results[OURS][name]]
        ratios = [results[OURS][name]["peak"] / results[method][name]["peak"] for name in both]
        within = sum(ratio <= 2 for ratio in ratios)
        comparisons.append(
            [method, len(both), within, float(np.median(ratios)) if both else None, max(ratios, default=None)]
        )
    table(
        "Our peak error against a baseline's",
        ["baseline", "tasks both prove", "at most twice", "median ratio", "worst ratio"],
        comparisons,
    )
    failed = [
        [method, name, row["verdict"]]
        for method, rows in results.items()
        if method.startswith(OURS)
        for name, row in rows.items()
        if row["verdict"] != "proven"
    ]
    table("Tasks that obsdesign fails", ["run", "task", "verdict"], failed or [["none", "", ""]])
    timings["obsdesign, benchmark plants"] = [
        (len(tasks[name].plant.A), row["seconds"]) for name, row in results[OURS].items()
    ]


def chain(options: argparse.Namespace, timings: dict[str, Any]) -> None:
    lines = []
    for method in (OURS, *options.baselines):
        for states in (4, 10, 20, 40, 100, 200):
            row = attempt(method, "chain", problems.chain(states), options, 120 if method == OURS else 60, repeats=5)
            lines.append(
                [
                    method,
                    states,
                    row["verdict"],
                    *(row.get(key) for key in ("first", "seconds", "megabytes", "gain", "peak")),
                ]
            )
            if "L" in row:
                timings.setdefault(f"{method}, chain", []).append((states, row["seconds"]))
            if method != OURS and row.get("seconds", np.inf) > 5:
                break
    table(
        "Chain of masses",
        ["method", "states", "verdict", "first call s", "median s", "peak MB", "‖L‖", "peak error"],
        lines,
    )


def kinds(options: argparse.Namespace, timings: dict[str, Any]) -> None:
    def designed_and_verified(spec: Any) -> Row:
        start = time.perf_counter()
        result = obsdesign.design(spec) if spec.gains is None else obsdesign.verify(spec)
        result = obsdesign.verify(result) if result.guarantee and spec.kind == "hybrid" else result
        return {"seconds": time.perf_counter() - start, "verdict": str(result.verdict)}

    def diagnosed(spec: Any) -> Row:
        start = time.perf_counter()
        obsdesign.diagnose(spec)
        return {"seconds": time.perf_counter() - start, "verdict": "diagnosed"}

    hundred, ring = problems.network(100, (1, 10)), problems.network(10, (1,))
    jobs = {
        "100 agents, gaps [0, 0.8]": obsdesign.SampledNetwork(**hundred, interval=(0, 0.8)),
        "ring of 10 agents, gaps [0.1, 0.5]": obsdesign.IntermittentNetwork(**ring, interval=(0.1, 0.5)),
        "100 agents, gaps [0.1, 0.5]": obsdesign.IntermittentNetwork(**hundred, interval=(0.1, 0.5)),
        "50 modes of 4 states": problems.switched(50, 50),
        "`diagnose`, 200 modes, 3 labels": problems.switched(200, 3),
    }
    jobs |= {
        f"`{path.stem}`": spec
        for path in sorted(CONFIGS.glob("*.yaml"))
        if (spec := obsdesign.load(path)).kind == "hybrid"
    }
    rows = []
    for name, spec in jobs.items():
        row = isolated(functools.partial(diagnosed if "diagnose" in name else designed_and_verified, spec), 120)
        rows.append([f"`{spec.kind}`", name, row["verdict"], row.get("seconds"), row.get("megabytes")])
    table("The other kinds", ["kind", "problem", "verdict", "seconds", "peak MB"], rows)


def startup(options: argparse.Namespace, timings: dict[str, Any]) -> None:
    def seconds(*arguments: str) -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as folder:
        obsdesign.design(CONFIGS / "oscillator.yaml").save(gains := f"{folder}/small.gains.yaml")
        commands = {
            "`python -c 'import cvxpy'`": ("-c", "import cvxpy"),
            "`obsdesign --help`": ("-m", "obsdesign", "--help"),
            "`obsdesign verify`, 2 states": ("-m", "obsdesign", "verify", gains),
        }
        runs = np.array([[seconds(*command) for command in commands.values()] for _ in range(9)])
    table(
        "Start-up, median of nine", ["command", "seconds"], zip(commands, np.median(runs, axis=0).tolist(), strict=True)
    )


def limits(options: argparse.Namespace, timings: dict[str, Any]) -> None:
    # A small process starts the command, so that the peak memory is the command's and not this one's.
    timer = (
        "import resource, subprocess, sys, time; start = time.perf_counter(); "
        "code = subprocess.run([sys.executable, *sys.argv[1:]], capture_output=True).returncode; "
        "print(code, time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"
    )
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, text in OVERSIZED.items():
            Path(folder, "big.yaml").write_text(text())
            command = [sys.executable, "-c", timer, "-m", "obsdesign", "design", "big.yaml"]
            rows.append([name, *map(float, subprocess.check_output(command, cwd=folder).split())])
    table("Refusing input past a limit, start-up included", ["limit", "exit code", "seconds", "peak MB"], rows)


def plot(timings: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    axis = figure.subplots()
    for label, points in timings.items():
        style = {"linestyle": "", "marker": ".", "color": "0.6"} if "plants" in label else {"marker": "o"}
        axis.loglog(*zip(*points, strict=True), label=label, **style)
    axis.set(xlabel="states", ylabel="seconds", title="Time against size. Only obsdesign's time includes a proof.")
    axis.grid(alpha=0.25)
    axis.legend(fontsize="small")
    figure.savefig(path, dpi=100)


SECTIONS = {
    "plants": plants,
    "tightness": tightness,
    "peaks": peaks,
    "recordings": recordings,
    "chain": chain,
    "kinds": kinds,
    "networks": lambda *_: networks.main([]),
    "accuracy": accuracy,
    "logs": logs,
    "exported": exported,
    "startup": startup,
    "limits": limits,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, help="holds cases.csv and one JSON file per plant")
    parser.add_argument("--logs", type=Path, help="holds the recordings of ships, each with its spec")
    parser.add_argument("--by-hand", type=Path, help="a C file with the servo's steady_step and kalman_step")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--baselines", nargs="*", choices=BASELINES, default=list(BASELINES))
    parser.add_argument("--limit", type=float, default=5.0, help="seconds for a baseline on a plant (default 5)")
    parser.add_argument("--match", default="", help="only the tasks whose name holds this text")
    parser.add_argument("--seed", type=int, default=0, help="of the random units")
    parser.add_argument("--plot", type=Path, help="draw time against size")
    parser.add_argument("--verbose", action="store_true", help="one line per task on standard error")
    options, timings = parser.parse_args(), dict[str, Any]()
    if options.folder and not (options.folder / "cases.csv").is_file():
        parser.error(f"{options.folder} holds no cases.csv")
    for module in pkgutil.walk_packages(obsdesign.__path__, "obsdesign."):
        if module.name.split(".")[1] in ("api", "kinds", "synthesis"):
            importlib.import_module(module.name)
    for states in (4, 10):  # the libraries' own lazy imports
        obsdesign.design(problems.chain(states))
    methods.grid_lmi("SCS", problems.chain(4), 5)
    gc.freeze()  # or each forked process would copy the heap
    for section in options.only:
        if section != "plants" or options.folder:
            SECTIONS[section](options, timings)
    if options.plot:
        plot(timings, options.plot)


if __name__ == "__main__":
    main()
