"""Dates and times of day, in their common spellings."""

from __future__ import annotations

import calendar
import contextlib
import re
import zoneinfo
from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo

from .delimited import shown

ORDERS = ("dmy", "mdy", "ymd")
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: k for k, name in enumerate(_NAMES.split(), 1) for size in (3, 4, 9)}
# Abbreviations with several meanings (CST, IST, BST) are left out.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:?\d\d)?)?", re.ASCII)
_COMPACT = re.compile(r"\d{8}T\d{4}[-+.,:\dZ]*", re.ASCII)
_CLOCK = re.compile(r"(?<![\d.+-])(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?:\s*([ap])\.?m\b\.?)?", re.IGNORECASE)
_ELAPSED = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?(?:\s*([ap])\.?m\.?)?", re.IGNORECASE)
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([-+])(\d\d?):?([0-5]\d)?(?:\s+\(?[a-z ]+\)?)?")
_FILLER = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th|t)\b|\b(?:at|of)\b")


def zone_named(name: str) -> tzinfo:
    """An abbreviation, an offset such as `+01:00`, or a name such as `Europe/Paris`."""
    text = name.strip("[]() ")
    if "/" not in text and text.lower() in _ZONES:
        return timezone(timedelta(hours=_ZONES[text.lower()]))
    with contextlib.suppress(ValueError, KeyError, OSError):
        if match := _OFFSET.fullmatch(text.lower().replace("−", "-")):
            return timezone(int(match[1] + "1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0)))
        return zoneinfo.ZoneInfo(text)
    raise ValueError(f"the time zone {shown(name)} is unknown or ambiguous. Write an offset, such as +01:00")


def clock_seconds(cell: str) -> float | None:
    """Of `h:mm`, `h:mm:ss.s` or `mm:ss.s`, with no date."""
    if not (match := _ELAPSED.fullmatch(cell.strip())):
        return None
    first, second, fraction = _hour(int(match[1]), match[5]), int(match[2]), (match[4] or "").replace(",", ".")
    whole = 60 * first + second if fraction and not match[3] else 3600 * first + 60 * second + int(match[3] or 0)
    return float(f"{whole}{fraction}")


def _hour(hour: int, half: str | None) -> int:
    return hour if half is None or hour > 12 else hour % 12 + 12 * (half.lower() == "p")


def _parts(cell: str) -> tuple[str, timedelta, str]:
    """The text of the day, the time since midnight, and the text of the zone."""
    if not (clock := _CLOCK.search(cell)):
        return cell, timedelta(), ""
    hour, minute, second = _hour(int(clock[1]), clock[5]), int(clock[2]), float(f"{clock[3] or 0}.{clock[4] or 0}")
    if minute > 59 or second >= 61 or (hour, minute, second) > (24, 0, 0):
        raise ValueError(f"{shown(cell)} is no time of day. Correct it")
    day, rest = cell[: clock.start()], cell[clock.end() :].strip()
    if not day.strip():
        day, rest = rest, ""
    elif year := re.search(r"(?<!\S)\d{4}(?!\S)", rest):  # as `date` prints it
        day, rest = f"{day} {year[0]}", (rest[: year.start()] + rest[year.end() :]).strip()
    return day, timedelta(hours=hour, minutes=minute, seconds=second), rest


def _readings(day: str) -> dict[str, date]:
    """The date under each order of its fields that gives one."""
    text = _FILLER.sub(" ", day.lower())
    fields = re.findall(r"\d+|[^\W\d]+", text)
    if len(fields) == 1 and len(fields[0]) == 8:
        fields = [fields[0][:4], fields[0][4:6], fields[0][6:]]
    if len(fields) != 3:
        return {}
    named, found = not all(map(str.isdecimal, fields)), {}
    dotted = re.fullmatch(r"\s*\d\d?\. ?\d\d?\. ?\d{4}[\s,]*", text)
    for order in ("dmy",) if dotted else ORDERS:
        year, month, number = (fields[order.index(letter)] for letter in "ymd")
        if len(year) in (2, 4) and len(number) <= 2 and not (named and order == "ymd" and len(year) == 2):
            with contextlib.suppress(ValueError, OverflowError):
                century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
                found[order] = date(century + int(year), _MONTHS.get(month) or int(month), int(number))
    certain = named or len(fields[0]) == 4
    return dict.fromkeys(ORDERS, *found.values()) if certain and len(found) == 1 else found


class DateReader:
    """Reads the dates of one file. `everything` gives all its date cells, to settle the order of day and month."""

    def __init__(self, order: str | None, zone: tzinfo | None, everything: Callable[[], Iterable[str]]) -> None:
        self._orders, self._zone, self._everything = {order} if order else set(ORDERS), zone, everything
        self._days: dict[str, datetime] = {}
        self._first = list[datetime]()
        self._previous: datetime | None = None

    def count_from(self, other: DateReader) -> None:
        """Both then count from the first date that either reads."""
        self._first = other._first

    def __call__(self, cell: str) -> tuple[float, str]:
        """The seconds since the first date read, and the date in ISO form. Raises `ValueError`."""
        try:
            moment, text = datetime.fromisoformat(cell) if _ISO.fullmatch(cell) else None, cell
        except ValueError:
            moment = None
        try:
            if moment is None:
                moment = self._spelled(cell.strip())
                text = moment.isoformat(" ")
            if self._zone is not None or moment.tzinfo is not None:
                moment = self._universal(moment)
        except OverflowError:
            raise ValueError(f"{shown(cell)} is out of range. Correct it") from None
        if not self._first:
            self._first.append(moment)
        if (first := self._first[0]).tzinfo is not moment.tzinfo:
            raise ValueError(f"only some dates have a time zone, as {shown(cell)} shows. Give --timezone for the rest")
        return (moment - first).total_seconds(), text

    def _universal(self, moment: datetime) -> datetime:
        """Of the two readings of an hour that the clocks repeat, the one nearer the previous date."""
        local = moment.replace(tzinfo=moment.tzinfo or self._zone)
        result, previous = local.astimezone(UTC), self._previous
        if previous is not None and result < previous:
            result = min(local.replace(fold=1).astimezone(UTC), result, key=lambda option: abs(option - previous))
        self._previous = result
        return result

    def _spelled(self, cell: str) -> datetime:
        if _COMPACT.fullmatch(cell):
            with contextlib.suppress(ValueError):
                return datetime.fromisoformat(cell)
        day, clock, zone = _parts(cell)
        if day not in self._days:
            self._days = self._days if len(self._days) < 1000 else {}
            self._days[day] = datetime.combine(self._day(day, cell), datetime.min.time())
        return (self._days[day] + clock).replace(tzinfo=zone_named(zone) if zone else None)

    def _day(self, day: str, cell: str) -> date:
        readings = _readings(day)
        if not readings:
            raise ValueError(f"{shown(cell)} is not a date. Write it like 2024-01-31 13:05:00.25")
        if not self._orders & set(readings):
            orders = " or ".join(sorted(self._orders))
            raise ValueError(f"{shown(cell)} is no date in the log's order, {orders}. Write all dates in one order")
        self._orders &= set(readings)
        if len({readings[order] for order in self._orders}) > 1:
            self._settle_order()
        options = {readings[order]: order for order in sorted(self._orders)}
        if len(options) > 1:
            meanings = " or ".join(f"{d.day} {calendar.month_abbr[d.month]} {d.year}" for d in options)
            raise ValueError(f"{shown(cell)} may be {meanings}. Give --date-order {' or '.join(options.values())}")
        return next(iter(options))

    def _settle_order(self) -> None:
        previous = None
        for cell in self._everything():
            clock = _CLOCK.search(cell)
            day = cell[: clock.start()].strip() or cell[clock.end() :] if clock else cell
            if day != previous:
                self._orders, previous = self._orders & set(_readings(day)) or self._orders, day
                if len(self._orders) == 1:
                    return
