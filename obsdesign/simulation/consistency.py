"""Whether the data fits the model, judged by the innovations: each output less its prediction."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..numerics.linear import Matrix, Vector
from .coverage import Tally
from .sensors import SensorObserver

_TOO_LARGE, _TOO_SMALL = 1.5, 0.5  # innovations over their predicted size
_SURE = 6.0  # standard errors, by which a short log must exceed that
_OUTLIER, _CLIPPED = 5.0, 3.0  # standard deviations
_PERSISTENT = 0.5  # the correlation of one innovation with the next, which noise alone does not explain
_RUNAWAY, _RUNAWAY_ROWS = 30.0, 3  # times the span of the data, on so many rows
_MOST_REJECTED = 0.2
_WRONG_UNIT = 10.0  # the factor by which the typical gap misses the interval
_FEWEST = 10  # samples, below which a low ratio or a share says nothing


class Consistency:
    """Sums over the rows, by output. `rejected` and `noisier` list samples that the guarantee does not count on."""

    def __init__(self, observer: SensorObserver) -> None:
        self._observer, p = observer, len(observer.C)
        self.rejected, self.noisier, self._lost = Tally(), Tally(), np.zeros(len(observer.sensors))
        self._count, self._squares, self._clipped, self._products, self._outliers, self._last = np.zeros((6, p))
        self._low, self._high, self._first = np.full((3, p), np.nan)
        self._largest = np.zeros((_RUNAWAY_ROWS, p))
        self._pending: list[tuple[Matrix, Matrix, Matrix]] = []

    def add(self, rows: Matrix, misses: Matrix, innovations: Matrix, lines: Sequence[int]) -> None:
        """`misses` are the outputs less the observer's own predictions. `innovations` are those that judge the data."""
        self._pending.append((rows[:, : len(self._count)], misses, innovations))
        if len(rows) > 1 or len(self._pending) > 256:  # single steps are summed up together
            self._sum_up()
        if (rows[:, len(self._observer.channels) :] > 0).any():
            self._count_noisier(rows, lines)

    def reject(self, sensor: int, line: int, sigmas: float) -> None:
        self.rejected.add(line=line, sensor=self._observer.sensors[sensor].name, sigmas=sigmas)
        self._lost[sensor] += 1

    def _count_noisier(self, rows: Matrix, lines: Sequence[int]) -> None:
        observer = self._observer
        stated = observer.noise(rows)
        for i, sensor in enumerate(observer.sensors):
            own, sizes = np.flatnonzero(observer.owners == i), np.sqrt(sensor.R.diagonal())
            excess = (stated[:, own][:, :, own] - sensor.R) / np.maximum(np.outer(sizes, sizes), 1e-300)
            above = (np.linalg.eigvalsh(excess)[:, -1] > 1e-6) & ~np.isnan(rows[:, own]).all(axis=1)
            for k in np.flatnonzero(above).tolist():
                self.noisier.add(line=lines[k], sensor=sensor.name)

    def _sum_up(self) -> None:
        if not self._pending:
            return
        values, misses, innovations = map(np.concatenate, zip(*self._pending, strict=True))
        self._pending = []
        self._low, self._high = np.fmin(self._low, np.fmin.reduce(values)), np.fmax(self._high, np.fmax.reduce(values))
        for c, (errors, spreads) in enumerate(innovations.T):
            if not len(sizes := np.abs(misses[~np.isnan(misses[:, c]), c])):
                continue
            self._first[c] = sizes[0] if math.isnan(self._first[c]) else self._first[c]
            self._largest[:, c] = np.partition(np.append(sizes, self._largest[:, c]), -_RUNAWAY_ROWS)[-_RUNAWAY_ROWS:]
            known = ~np.isnan(errors) & (spreads > 0) & np.isfinite(spreads)
            if len(ratios := errors[known] / spreads[known]):
                self._add_ratios(c, np.clip(ratios, -1e100, 1e100))

    def _add_ratios(self, c: int, ratios: Vector) -> None:
        clipped = np.clip(ratios, -_CLIPPED, _CLIPPED)
        self._count[c] += len(ratios)
        self._squares[c] += ratios @ ratios
        self._clipped[c] += clipped @ clipped
        self._outliers[c] += (np.abs(ratios) > _OUTLIER).sum()
        self._products[c] += clipped @ np.append(self._last[c], clipped[:-1])
        self._last[c] = clipped[-1]

    def report(self, typical_gaps: Mapping[str, float]) -> dict[str, Any]:
        """A finding with `serious` means that the estimates, or the figures of the guarantee, cannot be trusted."""
        self._sum_up()
        observer, data_fit = self._observer, dict[str, float | None]()
        for i, sensor in enumerate(observer.sensors if observer.P0 is not None else ()):
            count = self._count[observer.owners == i].sum()
            data_fit[sensor.name] = math.sqrt(self._squares[observer.owners == i].sum() / count) if count else None
        findings = [*self._time_unit(typical_gaps, data_fit), *self._runaway()] or list(self._misfits())
        fits = not any(finding["serious"] for finding in findings)
        tallies = {"rejected": self.rejected.as_dict(), "noisier": self.noisier.as_dict()}
        return {"data_fit": data_fit, "fits": fits, "findings": findings, **tallies}

    def _time_unit(self, typical: Mapping[str, float], fit: Mapping[str, float | None]) -> Iterator[dict[str, Any]]:
        """A wrong unit takes every sensor's gaps off by one factor. One that may have gaps of 0 must also misfit."""
        factors = {}
        for sensor in (sensor for sensor in self._observer.sensors if sensor.name in typical):
            gap, misfit = typical[sensor.name], (fit.get(sensor.name) or 0.0) > _TOO_LARGE
            least = sensor.gaps[0][0] or (sensor.usual / _WRONG_UNIT if misfit else 0.0)
            if least / _WRONG_UNIT < gap < sensor.longest * _WRONG_UNIT:
                return
            factors[sensor.name] = gap / sensor.usual
        for name, factor in list(factors.items())[:1]:
            yield {"kind": "time_unit", "serious": True, "sensor": name, "gap": typical[name], "factor": factor}

    def _runaway(self) -> Iterator[dict[str, Any]]:
        """An observer that diverges predicts its own large innovations, so they are set against the data itself."""
        sizes = self._high - self._low, self._first, np.sqrt(self._observer.R.diagonal()), 1e-6 * np.abs(self._high)
        spans = np.fmax.reduce(sizes)
        for c in np.flatnonzero((self._largest.min(axis=0) > _RUNAWAY * spans) & (spans > 0))[:1].tolist():
            sizes_found = {"error": float(self._largest[:, c].max()), "span": float(self._high[c] - self._low[c])}
            yield {"kind": "diverged", "serious": True, **self._place(c), **sizes_found}

    def _place(self, c: int) -> dict[str, str]:
        return {"sensor": self._observer.sensors[self._observer.owners[c]].name, "output": self._observer.channels[c]}

    def _misfits(self) -> Iterator[dict[str, Any]]:
        """At most one for each sensor, on its worst output."""
        ratios = np.sqrt(self._squares / np.maximum(self._count, 1))
        for i, lost in enumerate(self._lost.tolist()):
            own = np.flatnonzero(self._observer.owners == i)
            c = int(own[ratios[own].argmax()])
            count, found = self._count[c], {**self._place(c), "ratio": float(ratios[c])}
            if lost >= _FEWEST and lost > _MOST_REJECTED * (count + lost):
                yield {"kind": "rejections", "serious": True, **found, "share": float(lost / (count + lost))}
            elif count and ratios[c] ** 2 > max(_TOO_LARGE**2, 1 + _SURE * math.sqrt(2 / count) + _SURE**2 / 2 / count):
                correlation, outliers = float(self._products[c] / self._clipped[c]), int(self._outliers[c])
                few = outliers and self._clipped[c] < _TOO_LARGE**2 * count and correlation < _PERSISTENT
                kind = "outliers" if few else "model" if correlation > _PERSISTENT else "noise_understated"
                yield {"kind": kind, "serious": True, **found, "correlation": correlation, "outliers": outliers}
            elif count >= 10 * _FEWEST and ratios[c] < _TOO_SMALL:
                yield {"kind": "noise_overstated", "serious": False, **found}
