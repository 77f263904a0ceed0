"""Dates and times of day, as devices and people write them. A column has few dates, so each is parsed only once."""

import datetime
import functools
import re
from typing import NamedTuple

from dateutil import parser, tz

DAY_SECONDS = 86_400
EPOCH = datetime.datetime(1970, 1, 1)
EXCEL_EPOCH = datetime.datetime(1899, 12, 30)
UNIX_SECONDS = (1e9, 4.5e9)  # From 2001 until past 2100, to which VitalDB moves its dates.
ORDERS = ("DMY", "MDY", "YMD")

Moment = datetime.datetime | datetime.time

_CLOCK = re.compile(
    r"(?<![\d:])(?P<a>\d{1,4}):(?P<b>\d\d?)(?::(?P<c>\d\d?))?(?:(?P<mark>[.,:_])(?P<fraction>\d+))?"
    r"(?: ?(?P<half>[ap])\.? ?m\b\.?)?"
    r"(?: ?(?P<zone>(?:z|utc|gmt)?[-+]\d\d?(?::?\d\d)?(?![\d/-])|(?:z|utc|[a-z]{2,3}(?<!sa|oc|ok)t)\b|[a-z]+/[\w/]+))?",
    re.IGNORECASE,
)
_AROUND_DATE = re.compile(r"^[\[\s,-]+|(?:[\]\s,_@-]|(?<=\d)T|\b(?:at|um|à|a las)\b)+$")
_WORD = r"[^\W\d_]{2,10}\.?"
_MONTH = rf"[-/.年] ?\d\d?[-/.月] ?|\.?(?:[-/. ]{_WORD}){{1,3}}[-/., ]+"
_THREE_FIELDS = re.compile(rf"(?:{_WORD},? )?(?:\d{{1,4}}(?:{_MONTH})\d{{1,4}}[.日]?|(?:19|2\d)\d{{6}})")
_WITH_WORDS = re.compile(
    rf"(?:{_WORD},? ){{0,2}}\d\d?(?:{_WORD})?(?:[ -]{_WORD})?(?:,? \d{{4}}|(?<=\D)\d{{4}})?|\d\d?/\d\d?"
)
_DURATION = re.compile(r"(\d+) days?")
_WEEKDAY = re.compile(rf"(?i)^{_WORD},? (?=\d\d?\.? {_WORD}|\d+[-/.]\d)")  # In any language, before a whole date.
_OTHER_MONTHS = (
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)


class _Languages(parser.parserinfo):
    """Teaches the parser the months of German, French and Spanish, whole or cut short."""

    def month(self, name: str) -> int | None:
        start = name.lower().replace("mrz", "mär")
        found = {n for year in _OTHER_MONTHS for n, month in enumerate(year.split(), 1) if month.startswith(start)}
        return found.pop() if len(found) == 1 and len(name) > 2 else super().month(name)


class Clock(NamedTuple):
    """A time as it was written: the text of its date, the seconds since midnight, and the text of its zone."""

    date: str
    seconds: float
    zone: str


def clock(cell: str, hours_first: bool = False) -> Clock | None:
    """Take a time apart, or return None if the cell holds none. A bare 12:30 is minutes, unless `hours_first`.

    >>> clock("14 Mar 2024 at 8:31 p.m. +0100")
    Clock(date='14 Mar 2024', seconds=73860.0, zone='+0100')
    """
    if not (found := _CLOCK.search(cell)):
        return None
    date = _date_in(cell[: found.start()], cell[found.end() :])
    if date is None:
        return None
    a, b, c, mark, fraction, half, zone = found.groups()
    hours, minutes, seconds = int(a), int(b), int(c or 0)
    if c is None and (fraction or not (hours_first or date or half)):
        hours, minutes, seconds = 0, hours, minutes
    if half:
        hours = hours % 12 + 12 * (half in "pP")
    if days := date.endswith(("day", "days")) and _DURATION.fullmatch(date):
        date, hours = "", hours + 24 * int(days[1])
    digits = fraction or "0"
    part = int(digits) / 10 ** (max(len(digits), 3) if mark == ":" else len(digits))
    return Clock(date, 3600 * hours + 60 * minutes + seconds + part, zone or "")


@functools.lru_cache(4096)
def _date_in(before: str, after: str) -> str | None:
    """The date around a time: "" if there is none, and None if there are other words."""
    if after.rstrip("]") and not after.startswith((" ", ", ")):
        return None
    text = " ".join(_AROUND_DATE.sub("", part) for part in (before, after)).strip()
    return text if not text or is_date(text) or _DURATION.fullmatch(text) else None


@functools.lru_cache(4096)
def is_date(cell: str) -> bool:
    """Whether a cell holds a date and no time. Its month may be named in a language that `day` cannot read."""
    if _THREE_FIELDS.fullmatch(cell):
        return True
    return bool(_WITH_WORDS.fullmatch(cell)) and any(day(cell, order) is not None for order in ORDERS)


@functools.lru_cache(4096)
def day(text: str, order: str, year: int = 2000) -> int | None:
    """Days since 1970, or None if the text is no date with its numbers in this order. `year` is for a date without one.

    >>> day("02/01/1970", "DMY"), day("02/01/1970", "MDY"), day("14/03/1970", "MDY"), day("Jan 2 1970", "YMD")
    (1, 31, None, 1)
    """
    text = _WEEKDAY.sub("", text.replace(" de ", " ").replace("年", "/").replace("月", "/").rstrip("日."))
    names_month = re.search(r"[^\W\d]", text)
    numbers = [] if names_month else re.findall(r"\d+", text)
    if names_month or not numbers or len(numbers[0]) > 2:
        order = "DMY" if names_month else "YMD"
    try:
        # Two defaults show whether the text gives both the day and the month.
        parse = parser.parser(_Languages(dayfirst=order == "DMY", yearfirst=order == "YMD")).parse
        first, second = (parse(text, datetime.datetime(year, *default), ignoretz=True) for default in ((1, 1), (3, 20)))
    except (ValueError, OverflowError):
        return None
    # The parser changes the order, without a word, if the one that it was given does not fit.
    fields = dict(zip(order, map(int, numbers), strict=False)) if len(numbers) > 1 else {}
    is_in_order = not fields or (fields.get("D"), fields.get("M")) == (first.day, first.month)
    return (first - EPOCH).days if first == second and is_in_order else None


def zone(text: str) -> datetime.tzinfo | None:
    """The zone that a text such as Z, +01:00 or Europe/Oslo names. None for abbreviations, many of which are shared."""
    if found := re.fullmatch(r"(?i)(?:z|utc|gmt)? ?([-+])(\d\d?):?(\d\d)?", text):
        minutes = int(found[1] + "1") * (60 * int(found[2]) + int(found[3] or 0))
        return datetime.timezone(datetime.timedelta(minutes=minutes), text) if abs(minutes) < 24 * 60 else None
    if text.lower() in ("z", "utc", "gmt"):
        return datetime.UTC
    return tz.gettz(text) if re.fullmatch(r"[A-Za-z]+(/\w+)+", text) else None


def moment(text: str, order: str) -> Moment | None:
    """The date and time that a header states, or the time alone if its date is absent or unreadable."""
    if not (found := clock(text, hours_first=True)):
        return None
    days = day(found.date, order) if found.date else None
    stated = (EPOCH + datetime.timedelta(days or 0, found.seconds)).replace(tzinfo=zone(found.zone))
    return stated.timetz() if days is None else stated


def from_unix(seconds: float) -> datetime.datetime | None:
    """The moment that a number means, if it can be a Unix time."""
    is_unix = UNIX_SECONDS[0] < seconds < UNIX_SECONDS[1]
    return datetime.datetime.fromtimestamp(seconds, datetime.UTC) if is_unix else None


def later(start: Moment | None, seconds: float) -> Moment | None:
    if isinstance(start, datetime.time):
        return (datetime.datetime.combine(EPOCH, start) + datetime.timedelta(seconds=seconds % DAY_SECONDS)).timetz()
    return start and start + datetime.timedelta(seconds=seconds)
