"""`regress`: do known gains still hold, and still belong to their specs?"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..api.judging import design, verify
from ..api.loading import quiet_numerics
from ..api.result import Result
from ..errors import InputError, dotted, plural
from ..files.documents import GainFile, read
from ..files.finding import documents_in, meant_as_gain_file
from ..files.junit import Case, write_junit
from ..judge.judge import refutation, start_search
from ..judge.judgement import jsonable
from ..judge.searching import judge_designs
from ..judge.time_limits import STORED_NOTE, was_cut_short
from ..kinds import kind_named
from ..kinds.base import Refutation
from ..model.assumptions import implied
from ..model.outcome import BY_STATE, Guarantee, Verdict
from ..numerics.search import Search
from ..reporting.markup import visible
from .changes import Change, changes, only_leaves_out, own_gains
from .points import INVALID

TOLERANCE = 0.05
_EXIT_CODES = {INVALID: 2, "refuted": 1, "undecided": 3, "checked": 0, "proven": 0}  # the worst first
_ROUNDING = 1e-9
_MOST_SHOWN = 4
PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Check:
    """The finding on one gain file. `changed` names the keys in which its spec differs today.

    `cut_short` says that the time limit ended the search that made the file, and `redesign_cut_short` today's.
    """

    file: Path
    verdict: str
    reason: str
    spec: Path | None = None
    changed: tuple[str, ...] = ()
    guarantee: Guarantee | None = None
    redesigned: Guarantee | None = None
    cut_short: bool = False
    redesign_cut_short: bool = False

    @property
    def exit_code(self) -> int:
        return _EXIT_CODES[self.verdict]

    def __str__(self) -> str:
        return visible(f"{'FAIL' if self.exit_code else 'ok  '} {self.file}: {self.verdict}: {self.reason}")

    def as_dict(self) -> dict[str, Any]:
        content = {"file": str(self.file), "verdict": self.verdict, "reason": self.reason}
        guarantees = {"guarantee": self.guarantee, "redesigned": self.redesigned}
        flags = {"cut_short": self.cut_short, "redesign_cut_short": self.redesign_cut_short}
        return {
            **content,
            "spec": self.spec and str(self.spec),
            "changed": list(self.changed),
            **{key: jsonable(value.as_dict()) for key, value in guarantees.items() if value is not None},
            **{key: True for key, raised in flags.items() if raised},
        }


@dataclass(frozen=True)
class Regression:
    """One check for each gain file. `skipped` holds the other YAML and JSON files in the folders."""

    checks: tuple[Check, ...]
    skipped: tuple[Path, ...] = ()

    @property
    def verdict(self) -> str:
        return min((check.verdict for check in self.checks), key=list(_EXIT_CODES).index)

    @property
    def exit_code(self) -> int:
        return _EXIT_CODES[self.verdict]

    @property
    def reason(self) -> str:
        failed = sum(bool(check.exit_code) for check in self.checks)
        text = f"{plural(len(self.checks), 'gain file')}: {len(self.checks) - failed} passed, {failed} failed."
        if self.skipped:
            text += f" Skipped, with no sign of being gain files: {_some(list(map(str, self.skipped)), ', ')}."
        return text

    def __str__(self) -> str:
        return "\n".join([*map(str, self.checks), visible(self.reason)])

    def as_dict(self) -> dict[str, Any]:
        files = {"files": [check.as_dict() for check in self.checks], "skipped": list(map(str, self.skipped))}
        return {"verdict": self.verdict, "reason": self.reason, **files}

    def save_junit(self, path: PathLike) -> None:
        outcomes: dict[int, Any] = {0: "passed", 2: "error"}
        cases = [
            Case(str(check.file), outcomes.get(check.exit_code, "failure"), f"{check.verdict}: {check.reason}")
            for check in self.checks
        ]
        write_junit(Path(path), "obsdesign.regress", cases)


@quiet_numerics()
def regress(
    paths: PathLike | Iterable[PathLike],
    *,
    redesign: bool = False,
    tolerance: float = TOLERANCE,
    require_spec: bool = False,
    junit: PathLike | None = None,
    solver: str | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Regression:
    """Verifies gain files, or all in some folders, and compares each with the spec it came from.

    With `redesign`, a file also fails if today's design is worse in any figure of the guarantee by more than
    the fraction `tolerance`. With `require_spec`, it fails if its spec cannot be found.
    """
    if not 0 <= tolerance < 1:
        raise InputError(f"the tolerance is {tolerance:g}, but must be a fraction from 0 to below 1, such as 0.05.")
    start_search(solver, time_limit, None)
    files, skipped = _collect([paths] if isinstance(paths, str | os.PathLike) else list(paths))
    if junit is not None and Path(junit).suffix.lower() in (".yaml", ".yml", ".json"):
        raise InputError("is named like a spec or a gain file. End the report's name in .xml.", file=str(junit))
    examiner = _Examiner(redesign, tolerance, require_spec, solver, time_limit)
    checks = []
    for done, path in enumerate(files):
        if progress:
            progress(f"{path.name} {done}/{len(files)}")
        checks.append(examiner.check(path))
    result = Regression(tuple(checks), tuple(skipped))
    if junit is not None:
        result.save_junit(junit)
    return result


def _collect(paths: list[PathLike]) -> tuple[list[Path], list[Path]]:
    if not paths:
        raise InputError("no gain files were named. Name some, or their folder.")
    files: dict[str, Path] = {}
    others: list[Path] = []
    for path in map(Path, paths):
        found = {file: meant_as_gain_file(file) for file in documents_in(path)} if os.path.isdir(path) else {path: True}
        if not any(found.values()):
            message = "holds no gain file, so nothing was checked. Write one there with `obsdesign design SPEC -o`."
            raise InputError(message, file=str(path))
        files |= {os.path.realpath(file): file for file, meant in found.items() if meant}
        others += [file for file, meant in found.items() if not meant]
    return list(files.values()), [file for file in dict.fromkeys(others) if os.path.realpath(file) not in files]


@dataclass(frozen=True)
class _Examiner:
    redesign: bool
    tolerance: float
    require_spec: bool
    solver: str | None
    time_limit: float | None

    def check(self, path: Path) -> Check:
        try:
            stored = read(path)
            if not isinstance(stored, GainFile):
                raise InputError("is a spec, not a gain file. Make one with `obsdesign design` or `verify -o`.")
            return self._judge(path, stored)
        except InputError as error:
            place = f"line {error.line}: " if error.line else ""
            return Check(path, INVALID, place + error.message if error.file == str(path) else str(error))

    def _judge(self, path: Path, stored: GainFile) -> Check:
        result, source = verify(stored, time_limit=self.time_limit), stored.spec.source and _nearby(stored.spec.source)
        check = Check(path, str(result.verdict), result.reason, source, guarantee=result.guarantee)
        if not check.exit_code:
            check = replace(check, reason=_in_brief(stored.guarantee))
        if was_cut_short(stored.provenance):
            check = replace(_noted(check, STORED_NOTE), cut_short=True)
        today: Any = stored.spec
        if source is None or not os.path.exists(source):
            said = f"Its spec {source} is missing" if source else "It names no spec file"
            check = _noted(check, f"{said}, so changes go unnoticed.", fails=self.require_spec)
        else:
            today = read(source)
            if isinstance(today, GainFile):
                raise InputError(f"its spec {source} is now a gain file. Restore the spec.")
            if found := changes(stored, today, start_search(self.solver, self.time_limit, None)):
                return _stale(check, stored, today, found)
        return self._redesigned(check, stored, today) if self.redesign and not check.exit_code else check

    def _redesigned(self, check: Check, stored: GainFile, today: Any) -> Check:
        again = design if today.gains is None or "unused_gains" in stored.provenance else verify
        result: Result = again(today, solver=self.solver, time_limit=self.time_limit)
        if result.cut_short:
            check = _with_redesign_cut_short(check)
        if result.exit_code or result.guarantee is None:
            return _noted(check, f"But today's design ends {result}", fails=True)
        lost = list(losses(stored.guarantee, result.guarantee, self.tolerance))
        # A gentle gain gives up rate on purpose, and a higher claimed rate costs overshoot. The file may be from a
        # release that chose otherwise.
        for gentle in (
            (True, False)[: 1 + bool(today.required_rate)] if lost and again is design and today.owes_rate else ()
        ):
            search, rate = start_search(self.solver, self.time_limit, None), stored.guarantee.decay_rate or 0.0
            other = Result.of(judge_designs(today, None, search, gentle=gentle, claimed_rate=rate))
            if other.guarantee and not any(losses(stored.guarantee, other.guarantee, self.tolerance)):
                result, lost = other, []
                break
            if other.cut_short and not check.redesign_cut_short:
                check = _with_redesign_cut_short(check)
        if result.verdict is Verdict.CHECKED and check.verdict == Verdict.PROVEN:
            lost.append("it is only checked")
        check, margin = replace(check, redesigned=result.guarantee), f"{100 * self.tolerance:g}%"
        if lost:
            return _noted(check, f"But today's design proves less (tolerance {margin}): {'; '.join(lost)}.", fails=True)
        return _noted(check, f"Today's design is as good, within {margin}.")


def _in_brief(claim: Guarantee) -> str:
    parts = [f"rate {claim.decay_rate:g}, overshoot {claim.overshoot:g}"] if "decay_rate" in claim.figures() else []
    for key in BY_STATE:
        if figures := getattr(claim, key, None):
            parts.append(f"{key} {_some([f'{state} {x:g}' for state, x in figures.items()], ', ')}")
    return f"{', '.join(parts)}."


def losses(stored: Guarantee, today: Guarantee, tolerance: float) -> Iterator[str]:
    """Each way in which `today` promises less than `stored`."""
    before, after = stored.figures(), today.figures()
    for key, old in before.items():
        if key not in after:
            if key != "error_bound":
                yield f"no bound on {key}"
        elif (
            after[key] < old * (1 - tolerance)
            if key in stored.LOWER_BOUNDS
            else after[key] > max(old * (1 + tolerance), _ROUNDING if key.endswith("residual") else 0.0)
        ):
            yield f"{key} {after[key]:g} against {old:g}"
    if after.get("error_bound") and "error_bound" not in before:
        yield f"an error of {after['error_bound']:g} remains"
    new = (text for text in today.assumptions if not implied(text, stored.assumptions, numbers=False))
    yield from (f"it assumes that {text}" for text in new)


def _noted(check: Check, text: str, *, fails: bool = False) -> Check:
    verdict = str(Verdict.UNDECIDED) if fails and not check.exit_code else check.verdict
    return replace(check, verdict=verdict, reason=f"{check.reason} {text}")


def _with_redesign_cut_short(check: Check) -> Check:
    return replace(_noted(check, "The time limit cut today's search short."), redesign_cut_short=True)


def _stale(check: Check, stored: GainFile, today: Any, found: list[Change]) -> Check:
    """The file proves nothing about today's spec. It is refuted only if there is a witness."""

    def described(change: Change) -> str:
        files = [path for key, path in today.origins.items() if change.key[: len(key)] == key]
        return f"{change} (in {files[0]})" if files else str(change)

    text = f"its spec {check.spec} has changed: {_some(list(map(described, found)), '; ')}."
    changed = replace(check, changed=tuple(dotted(change.key) for change in found), guarantee=None)
    if check.exit_code:
        return replace(changed, reason=f"{check.reason} Also, {text}")
    if broken := _witness_against(today, stored.gains):
        return replace(changed, verdict=str(Verdict.REFUTED), reason=f"{text} With the stored gains, {broken.reason}")
    if (own := own_gains(stored, today)) is not None and (broken := _witness_against(today, own)):
        verdict = Verdict.REFUTED if only_leaves_out(stored, own) else Verdict.UNDECIDED  # edited gains are other gains
        return replace(changed, verdict=str(verdict), reason=f"{text} With the spec's own gains, {broken.reason}")
    fix = f"Write the gain file again with `obsdesign {'design' if today.gains is None else 'verify'} SPEC -o`."
    return replace(changed, verdict=str(Verdict.UNDECIDED), reason=f"{text} {fix}")


def _witness_against(spec: Any, gains: Any) -> Refutation | None:
    kind, rate = kind_named(spec.kind), spec.required_rate
    try:
        gains = spec.with_gains(gains.as_dict()).gains
        return refutation(kind, spec, gains, rate, Search.start(None, None))
    except InputError:  # the gains do not fit it any more
        return None


def _nearby(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _some(texts: list[str], between: str) -> str:
    more = len(texts) - _MOST_SHOWN
    return between.join(texts[:_MOST_SHOWN]) + (f" and {more} more" if more > 0 else "")
