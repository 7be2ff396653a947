"""Completes a spec from a log: the intervals and the noise that it leaves out."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ...errors import InputError, KeyPath, dotted, plural
from ...model.section import Section, canonical_key
from ...numerics.linear import Matrix, block_diagonal
from ...numerics.search import Search
from ...simulation.coverage import slack
from ...synthesis.likelihood import Fitted, Likelihood, Unknown, most_likely
from ...synthesis.timings import observed_timing, outward
from ..base import Completed, Recording
from .sections import sized
from .spec import Sporadic

_OPEN = (None, "?", "fit")  # in a list of variances: this one is to be found
_FEWEST = 5  # samples of a sensor
_MOST_ROWS, _MOST_NUMBERS = 10_000, 3e7  # for the likelihood
_VAGUE, _OUTLIER, _LISTED = 3.0, 5.0, 20


def _keys(section: Any) -> Any:
    """A copy to fill in. Anything but a mapping is left for the spec's own checks."""
    if section is None or isinstance(section, Mapping | Section):
        return {canonical_key(key): value for key, value in dict(section or {}).items() if value is not None}
    return section


class Draft:
    """A spec with stand-ins for what it leaves out. `spec` serves to read the log."""

    def __init__(self, data: Mapping[str, Any], parse: Callable[[dict[str, Any]], Any]) -> None:
        content = _keys(data)
        self._open: dict[KeyPath, list[int] | None] = {}  # the entries to be found, or None for all
        self._untimed: list[dict[str, Any]] = []
        self._left_out: set[KeyPath] = set()
        if isinstance(content.get("sensors"), Mapping):
            content["sensors"] = {name: _keys(own) for name, own in content["sensors"].items()}
            for name, own in content["sensors"].items():
                self._leave_timing(own, ("sensors", str(name)))
                self._leave_noise(own, ("sensors", str(name), "noise"))
        content["noise"] = _keys(content.get("noise"))
        if "sensors" not in content:
            content["timing"] = _keys(content.get("timing"))
            self._leave_timing(content["timing"], ("timing",))
            self._leave_noise(content["noise"], ("noise", "measurement"))
        self._leave_noise(content["noise"], ("noise", "process"))
        self.spec = self._with_any_interval(content, parse)
        outputs = sum(self.spec.output_names.values(), ())
        self.channels, self.outputs = outputs + self.spec.input_names, outputs
        self.gaps = [own.gaps for name, own in self.spec.all_sensors.items() if not self._lacks(name, "interval")]

    def _with_any_interval(self, content: dict[str, Any], parse: Callable[[dict[str, Any]], Any]) -> Sporadic:
        """It must hold the usual gap and a step of the plant, whose length may come from a file."""
        errors = []
        for longest in (1e30, *(10.0**k for k in range(-6, 12, 3))):
            for section in self._untimed:
                section["interval"] = (0.0, longest)
            try:
                return cast(Sporadic, parse(content))
            except InputError as error:
                if not self._untimed or error.key[-1:] not in (("interval",), ("usual_gap",)):
                    raise
                errors.append(error)
        raise errors[0]

    def _leave_timing(self, section: Any, at: KeyPath) -> None:
        if isinstance(section, dict):
            self._left_out |= {(*at, key) for key in ("interval", "usual_gap", "max_delay") if key not in section}
            if "interval" not in section:
                self._untimed.append(section)

    def _leave_noise(self, section: Any, key: KeyPath) -> None:
        if not isinstance(section, dict):
            return
        if (given := section.get(key[-1])) is None or (isinstance(given, str) and given in _OPEN):
            section[key[-1]], self._open[key] = 1.0, None
        elif isinstance(given, list | tuple) and (
            own := [k for k, x in enumerate(given) if np.ndim(x) == 0 and x in _OPEN]
        ):
            section[key[-1]] = [1.0 if k in own else x for k, x in enumerate(given)]
            self._open[key] = own if len(given) > 1 else None

    def _timing_key(self, sensor: str) -> KeyPath:
        return ("timing",) if self.spec.sensors is None else ("sensors", sensor)

    def _noise_key(self, sensor: str) -> KeyPath:
        return ("noise", "measurement") if self.spec.sensors is None else ("sensors", sensor, "noise")

    def _lacks(self, sensor: str, key: str) -> bool:
        return (*self._timing_key(sensor), key) in self._left_out

    def completed(self, log: Recording, gate: float | None, search: Search) -> Completed:
        if not (self._open or self._left_out):
            raise InputError("the spec leaves nothing out. Delete the intervals or the noise that are to be fitted.")
        content = {"kind": self.spec.kind} | self.spec.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        for key in (("noise", "process"), *map(self._noise_key, self.spec.all_sensors)):
            if np.array_equal(M := np.array(_section(content, key)), np.diag(M.diagonal())):
                _section(content, key[:-1])[key[-1]] = M.diagonal().tolist()
        rows, found = log.rows.copy(), Completed(content, [], {"rows": len(log.times), "sensors": {}})
        for c, period in ((self.outputs.index(name), period) for name, period in self.spec.wraps.items()):
            rows[~np.isnan(rows[:, c]), c] = np.unwrap(rows[~np.isnan(rows[:, c]), c], period=period)
        for sensor, names in self.spec.output_names.items():
            self._fit_timing(sensor, log, rows[:, [self.outputs.index(name) for name in names]], found)
        self._fit_noise(log._replace(rows=rows), gate, found, search)
        return found

    def _fit_timing(self, sensor: str, log: Recording, outputs: Matrix, found: Completed) -> None:
        whole, key, given = ~np.isnan(outputs).any(axis=1), self._timing_key(sensor), self.spec.all_sensors[sensor]
        if len(np.unique(times := log.times[whole])) < _FEWEST:
            count, fix = plural(len(np.unique(times)), "sample"), "Check its columns, or give a longer log"
            raise InputError(f"the log has {count} of `{sensor}` at distinct times, and a fit needs {_FEWEST}. {fix}.")
        if dt := self.spec.plant.dt:
            times = times[0] + np.cumsum(np.rint(np.diff(times, prepend=times[0]) / dt)) * dt
        seen, own, gaps = observed_timing(times), _section(found.spec, key), np.diff(times)
        if self._lacks(sensor, "interval"):
            usual = given.usual_gap or seen.usual_gap
            own["interval"] = [min(seen.interval[0], usual), max(seen.interval[1], usual)]
        if self._lacks(sensor, "usual_gap") and own["interval"][0] <= seen.usual_gap <= own["interval"][1]:
            own["usual_gap"] = seen.usual_gap
        if self._lacks(sensor, "max_delay") and (delay := float(log.delays[whole].max())) > 0:
            own["max_delay"] = outward(delay, float(slack(times, times * 0).max()) / 2, up=True)
        stated = given.model_copy(update={"interval": tuple(own["interval"])})
        ends = np.flatnonzero(gaps > stated.longest + slack(times[1:], gaps)) + 1
        outages = [log.place(int(log.lines[whole][k])) | {"gap": float(gaps[k - 1])} for k in ends[:_LISTED]]
        timing = {name: own[name] for name in ("interval", "usual_gap", "max_delay") if own.get(name)}
        found.facts["sensors"][sensor] = {
            "samples": len(times),
            **timing,
            "outages": {"count": len(ends), "first": outages},
        }
        low, high = own["interval"]
        origin = "" if self._lacks(sensor, "interval") else ", as given"
        text = f"`{sensor}`: {len(times)} samples, usually {seen.usual_gap:g} apart; "
        text += f"the interval is [{low:g}, {high:g}]{origin}."
        if len(ends):
            listed = ", ".join(f"{place['gap']:.6g} before line {place['line']}" for place in outages[:5])
            text += f" It leaves out {plural(len(ends), 'outage')}: {listed}{', …' * (len(ends) > 5)}."
            text += f" To prove those too, widen it to {outward(float(gaps.max()), 0.0, up=True):g}."
        if (silent := max(times[0] - log.times[0], log.times[-1] - times[-1])) > 2 * stated.longest:
            text += f" It is silent for {silent:.6g} at one end of the log."
        found.notes.append(text)

    def _fit_noise(self, log: Recording, gate: float | None, found: Completed, search: Search) -> None:
        spec = Sporadic.parse(found.spec)
        plant, G, unknowns, places, first = spec.sensed(), spec.noise_input, list[Unknown](), list[Any](), 0
        process = sized(spec.noise.process if spec.noise else None, G.shape[1]).copy()
        known = {self._noise_key(sensor.name): sensor.R.copy() for sensor in plant.sensors}
        for key, M in (*known.items(), (("noise", "process"), process)):
            for k in (self._open[key] or range(len(M))) if key in self._open else ():
                unknowns.append(Unknown(np.outer(G[:, k], G[:, k])) if M is process else Unknown(output=first + k))
                M[k, k], name = 0.0, spec.noise_names[k] if M is process else self.outputs[first + k]
                places.append((key, M, k, f"{dotted(key)} of `{name}`"))
            first += len(M)
        if not unknowns:
            return
        count = int(min(_MOST_ROWS, _MOST_NUMBERS / len(G) ** 2 / (len(unknowns) + 8)))
        rows, (B, _, D) = log.rows[:count].copy(), spec.matrices
        plant, R = replace(plant, W=G @ process @ G.T), block_diagonal(*known.values())
        model = functools.partial(Likelihood, plant, B, D, R, unknowns, log.times[:count])
        fitted, dropped = self._most_likely(model, rows, gate, search)
        for value, (key, M, k, _) in zip(fitted.values.tolist(), places, strict=True):
            M[k, k] = float(f"{value:.3g}")
            _section(found.spec, key[:-1])[key[-1]] = M.diagonal().tolist()
        stated = [c for c in range(len(self.outputs)) if (rows[:, len(self.channels) + c] > 0).any()]
        self._cover_stated(stated, log.rows, places, unknowns, found)
        names = [name for *_, name in places]
        _describe(fitted, names, [M[k, k] for _, M, k, _ in places], [u.output in stated for u in unknowns], found)
        outliers = int((np.abs(fitted.sigmas) > _OUTLIER).any(axis=1).sum())
        found.facts.update(outliers=outliers, rejected=dropped, rows_for_noise=len(rows))
        if fitted.cut_short:
            found.facts["cut_short"] = True
            found.notes.append("The time limit cut the fit of the noise short. Raise --time-limit before you use it.")
        elif dropped:
            found.notes.append(f"The gate left {plural(dropped, 'value')} out of the fit of the noise.")
        elif outliers:
            text = f"{plural(outliers, 'row')} more than {_OUTLIER:g} standard deviations out"
            found.notes.append(f"The noise allows for {text}. --gate {_OUTLIER:g} would fit it without them.")
        if len(rows) < len(log.rows):
            found.notes.append(f"The noise was fitted on the first {len(rows)} rows, and the timing on all.")

    def _most_likely(
        self, model: Callable[[Matrix], Likelihood], rows: Matrix, gate: float | None, search: Search
    ) -> tuple[Fitted, int]:
        """With the number of values that the gate dropped. An outlier also spoils the predictions just after it."""
        dropped, p = 0, len(self.outputs)
        for rounds_left in range(3, -1, -1):
            for name in (self.outputs[c] for c in np.flatnonzero((~np.isnan(rows[:, :p])).sum(axis=0) < _FEWEST)):
                raise InputError(
                    f"`{name}` has too few values in the {len(rows)} rows that the noise is fitted on. Give its noise."
                )
            try:
                fitted = most_likely(model(rows), search)
            except (FloatingPointError, np.linalg.LinAlgError):
                raise InputError("the plant overflows on this log's gaps. Check the times and their unit.") from None
            if fitted.cut_short or not rounds_left:
                break
            if not (far := np.abs(fitted.sigmas) > (gate or math.inf)).any():
                break
            for c in range(p):
                own = np.flatnonzero(~np.isnan(rows[:, c]))
                firsts = own[far[own, c] & ~np.append(False, far[own[:-1], c])]
                rows[firsts, c], dropped = np.nan, dropped + len(firsts)
        return fitted, dropped

    def _cover_stated(
        self, stated: list[int], rows: Matrix, places: list[Any], unknowns: list[Unknown], found: Completed
    ) -> None:
        """Where the log states each sample's accuracy, the spec needs the worst of them."""
        for (key, M, k, _), unknown in zip(places, unknowns, strict=True):
            if unknown.output in stated:
                sizes = rows[~np.isnan(rows[:, unknown.output]), len(self.channels) + unknown.output]
                worst = outward(float(np.nanmax(sizes)) ** 2, 0.0, up=True)
                M[k, k] = worst if (sizes > 0).all() else max(worst, M[k, k])
                _section(found.spec, key[:-1])[key[-1]] = M.diagonal().tolist()


def _section(content: Any, key: KeyPath) -> Any:
    return _section(content[key[0]], key[1:]) if key else content


def _describe(fitted: Fitted, names: list[str], values: list[float], stated: list[bool], found: Completed) -> None:
    undetermined = []
    for k, (name, value, factor) in enumerate(zip(names, values, fitted.factors.tolist(), strict=True)):
        if stated[k]:
            text = f"{value:g}, to cover the standard deviations that the log states"
        elif fitted.cut_short:
            text = f"{value:g}, the best value when time ran out"
        elif k in fitted.vanishing:
            text = f"{value:g}, the most that the log allows; it does not tell" if value else "0; the log does not tell"
            text += " it from 0"
        else:
            text = f"{value:g}, to within a factor of {factor:.2g}" + ", so the log does not determine it" * (
                factor > _VAGUE
            )
        undetermined += [name] * (not stated[k] and (k in fitted.vanishing or factor > _VAGUE))
        found.notes.append(f"{name}: {text}.")
    found.facts["noise"] = {name: float(value) for name, value in zip(names, values, strict=True)}
    found.facts["undetermined"] = undetermined
