"""The three ways in which the product runs an observer, behind one interface."""

from __future__ import annotations

import copy
import csv
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import obsdesign

COMPILER = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
_HISTORY_ROWS = 400  # more than any log of the campaign holds within one delay


class Row(NamedTuple):
    """Times are exact decimals, as a logger writes them. `values` maps channels to numbers or labels."""

    time: Decimal
    arrival: Decimal
    values: Mapping[str, Any]


Log = Sequence[Row]  # in the order of arrival


class Followed(NamedTuple):
    """The estimates at each row's arrival, and whether the observer took the log to be covered."""

    estimates: Any
    covered: bool


class Online:
    name = "online"
    unit = 1e-16

    def __init__(self, result: obsdesign.Result) -> None:
        self._result = result
        self.fresh = obsdesign.online(result)

    def follow(self, log: Log, initial: Any) -> Followed:
        estimator = copy.deepcopy(self.fresh) if initial is None else obsdesign.online(self._result, initial=initial)
        estimates = []
        for time, arrival, values in log:
            estimator.step(float(time), values, arrival=float(arrival))
            estimates.append(estimator.predict(float(arrival)))
        return Followed(np.array(estimates), estimator.report()["covered"])


class Run:
    name = "run"
    unit = 1e-16

    def __init__(self, result: obsdesign.Result, shape: Any, folder: Path) -> None:
        """`shape` is an estimator, which names the channels and the estimates."""
        self._result, self._shape, self._path = result, shape, folder / "log.csv"

    def follow(self, log: Log, initial: Any) -> Followed:
        channels = self._shape.channels
        with self._path.open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["time", "arrival", *channels])
            for time, arrival, values in log:
                writer.writerow([f"{time:f}", f"{arrival:f}", *(values.get(name, "") for name in channels)])
        ran = obsdesign.run(self._result, self._path, initial=initial, at="arrival")
        estimates = np.column_stack([ran.table[name] for name in self._shape.names])
        return Followed(estimates, ran.details["run"]["covered"])


class Compiled:
    """Raises `obsdesign.InputError` if the product refuses to export the observer in this precision."""

    def __init__(self, result: obsdesign.Result, shape: Any, folder: Path, precision: str = "double") -> None:
        self.name = f"C in {precision} precision"
        self.unit = 1e-16 if precision == "double" else 6e-8
        self._shape, self._program = shape, folder / precision / "main"
        self._program.parent.mkdir()
        obsdesign.export(result, "c", self._program.with_name("rig.c"), precision=precision)
        macros = [f"-DREAL={'double' if precision == 'double' else 'float'}"]
        macros += ["-DLATE_ROWS", f"-DRIG_HISTORY_ROWS={_HISTORY_ROWS}"] * (shape.max_delay > 0)
        sources = [str(Path(__file__).with_name("driver.c")), "rig.c"]
        command = [str(COMPILER), "-std=c99", "-I.", *macros, *sources, "-lm", "-o", "main"]
        subprocess.run(command, cwd=self._program.parent, check=True, capture_output=True, timeout=120)

    def _table(self, log: Log, ticks: int) -> Any:
        labels, channels = self._shape.labels, self._shape.channels
        table = np.full((len(log), 3 + len(channels)), np.nan)
        for entries, before, (time, arrival, values) in zip(table, [log[0], *log], log, strict=False):
            entries[:3] = arrival - before.arrival, arrival - time, ticks
            for name, value in values.items():
                entries[3 + channels.index(name)] = labels[name].index(value) if name in labels else value
        return table

    def _outputs(self, tables: Sequence[Any], initial: Any) -> Any:
        numbers = [np.concatenate([[len(table)], initial, table.ravel()]) for table in tables]
        done = subprocess.run(
            [self._program], input=np.concatenate(numbers).tobytes(), capture_output=True, check=True, timeout=120
        )
        return np.frombuffer(done.stdout).reshape(len(tables), len(tables[0]), -1)

    def follow(self, log: Log, initial: Any, ticks: int = 1) -> Followed:
        """With `ticks`, the time before each row passes in so many calls, as in a control loop."""
        outputs = self._outputs([self._table(log, ticks)], initial)[0]
        return Followed(outputs[:, 1:], not outputs[:, 0].any())

    def impulse_responses(self, log: Log, places: Sequence[tuple[int, str]], size: float, states: int) -> Any:
        """How each row's estimates depend on the value at each place, a row and a channel. All of `log` holds zeros."""
        tables = np.tile(self._table(log, 1), (len(places), 1, 1))
        for table, (row, channel) in zip(tables, places, strict=True):
            table[row, 3 + self._shape.channels.index(channel)] = size
        return self._outputs(tables, np.zeros(states))[:, :, 1:].transpose(1, 2, 0) / size


Observer = Online | Run | Compiled
