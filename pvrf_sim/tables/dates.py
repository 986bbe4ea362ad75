"""Parses dates and durations in their common written forms, and converts them to days."""

import datetime
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from zoneinfo import ZoneInfo

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR, _CLOCK = r"(?P<year>\d{4}|\d\d)", r"(?:[T :,]+(?P<clock>\d\d?:\d\d.*))?"
_FORMS = [
    re.compile(form + _CLOCK, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark){_YEAR}",
        rf"(?P<day>\d\d?)[-. ]*{_MONTH}[-, ]*{_YEAR}",
        rf"{_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}})",
        r"(?P<year>\d{4})[年년] ?(?P<month>\d\d?)[月월] ?(?P<day>\d\d?)[日일]",
        r"(?P<year>(?:19|20)\d\d)(?P<month>0[1-9]|1[012])(?P<day>[0-3]\d)",
        r"(?P<year>\d{4})-(?P<month>[01]\d)",
        r"(?P<year>\d{4})(?P<period>[wmqh])\d\d?",
    )
]
_TIME_OF_DAY = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(?:([ap])m)? ?(?:z|utc|([+-])(\d\d):?(\d\d)?)?"
)
_DURATION = re.compile(r"(?:(\d+(?:\.\d+)?) days?,? ?)?(?:(\d+):(\d\d):(\d\d(?:\.\d+)?))?")
# The plausible years. A date outside them, such as 9999-12-31, is a code for an unknown date.
_YEARS = range(1800, 2200)
_DAY = 86400
_PERIODS = {"w": "week", "m": "month", "q": "quarter", "h": "half-year"}


def looks_like_date(text: str) -> bool:
    return _parts(text) is not None


def day_orders(texts: Iterable[str]) -> set[bool]:
    """The possible readings of dates such as 03/04/2020: True for day first, False for month."""
    parts = [found for found in map(_parts, texts) if found and "first" in found]
    day_first = any(int(each["first"]) > 12 or each["mark"] == "." for each in parts)
    month_first = any(int(each["second"]) > 12 for each in parts)
    if parts and not day_first and not month_first:
        return {True, False}
    return {day_first or not month_first}


def coarser_than_day(text: str) -> str | None:
    """The period, such as "week", that a text such as 2020w7 or 2020-02 names in place of a day."""
    parts = _parts(text)
    if parts is None or "day" in parts or "first" in parts:
        return None
    return _PERIODS[parts.get("period", "m").lower()]


def has_time_of_day(text: str) -> bool:
    """Whether a date also has a local time other than midnight."""
    return _share_of_day((_parts(text) or {}).get("clock", "0:00"), in_utc=False) > 0


def date_in_days(text: str, day_first: bool, in_utc: bool = False) -> float:
    """Days since the year 1, in local time or in UTC; NaN for an incomplete or impossible date."""
    if (parts := _parts(text)) is None or "period" in parts:
        return math.nan
    if "first" in parts:
        day_key, month_key = ("first", "second") if day_first else ("second", "first")
        parts["day"], parts["month"] = parts[day_key], parts[month_key]
    month, year = parts["month"].lower(), int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 50 else 1900
    number = _MONTHS.index(month) + 1 if month in _MONTHS else int(month)
    try:
        day = datetime.date(year, number, int(parts.get("day", 0))).toordinal()
    except ValueError:
        return math.nan
    return day + _share_of_day(parts.get("clock", "0:00"), in_utc) if year in _YEARS else math.nan


def duration_in_days(text: str) -> float:
    """The days in a text such as 12 days, 12 days 06:00:00 or 294:00:00; NaN for any other."""
    if not (found := _DURATION.fullmatch(text)):
        return math.nan
    days, hours, minutes, seconds = map(float, found.groups("0"))
    return days + (3600 * hours + 60 * minutes + seconds) / _DAY


def date_text(seconds: float, zone: datetime.tzinfo | None = None) -> str:
    """The ISO form of a Unix time. One outside the calendar becomes the unknown date 9999-12-31."""
    try:
        moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=seconds)
        if zone is not None:
            moment = moment.replace(tzinfo=datetime.UTC).astimezone(zone)
    except OverflowError:
        return "9999-12-31"
    return moment.isoformat().removesuffix("T00:00:00")


def time_zone(name: str | None) -> datetime.tzinfo | None:
    """The zone that a name such as Europe/Oslo or +01:00 stands for; None if it is unknown."""
    with suppress(ValueError):
        return datetime.datetime.strptime(name or "", "%z").tzinfo
    with suppress(ValueError, KeyError, OSError):
        return ZoneInfo(name or "")
    return None


def _parts(text: str) -> dict[str, str] | None:
    found = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    return found and {key: part for key, part in found.groupdict().items() if part}


def _share_of_day(clock: str, in_utc: bool) -> float:
    if not (found := _TIME_OF_DAY.fullmatch(clock.lower())):
        return math.nan
    hour, minute, second, half, sign, zone_hours, zone_minutes = found.groups("0")
    hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half == "p")
    zone = (60 * int(zone_hours) + int(zone_minutes)) * (-1 if sign == "-" else 1)
    return (3600 * hours + 60 * (int(minute) - (zone if in_utc else 0)) + float(second)) / _DAY
