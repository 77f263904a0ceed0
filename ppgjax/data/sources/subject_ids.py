"""When two ids name one person. Ids are typed by hand and pass through spreadsheets, so one can have many spellings."""

import logging
import re
import unicodedata
from collections.abc import Iterable

from ppgjax.errors import InputError

log = logging.getLogger(__name__)

_QUOTED = re.compile(r"""^(?:b(?=')|=(?="))?['"#]*(.*?)['"]*$""")  # As Excel's '007 and ="007", or Python's b'7'.
_GROUPED = re.compile(r"[1-9]\d{0,2}(?P<mark>[.,' _])\d{3}(?:(?P=mark)\d{3})*(?P<zeros>(?!(?P=mark))[.,]0+)?")
_EXPONENT = re.compile(r"\d(?:[.,](?P<decimals>\d+))?e\+(?P<exponent>\d\d)", re.IGNORECASE)
_SEPARATOR = re.compile(r"(?<=[^\W_])[-_ .,']+(?=[^\W_])")
_EXCELS_DIGITS = 11  # It writes a longer number with an exponent, and only its first digits.


def subject_id(text: str) -> str:
    """Remove the differences between ids that cannot be seen. Case and leading zeros stay.

    >>> subject_id(" Person\\u00a0 0\\u200b"), subject_id("Ｓ\\u201107")
    ('Person 0', 'S-07')
    """
    if not text.isascii():
        visible = (character for character in text if unicodedata.category(character) != "Cf")
        text = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", "".join(visible)))
    return " ".join(text.split())


def meanings(subject: str) -> list[str]:
    """What an id stands for, whatever its case, accents, separators and form of number. Only 7.000 has two meanings.

    >>> meanings("José_007"), meanings("1,234.0"), meanings("1.70e+01"), meanings("7.000")
    (['jose7'], ['1234'], ['17'], ['7', '7000'])
    """
    letters = unicodedata.normalize("NFD", subject_id(subject).casefold().replace("’", "'").replace("ı", "i"))
    text = _QUOTED.sub(r"\1", re.sub("[\u0300-\u036f]", "", letters))
    found = []
    if whole := re.fullmatch(r"(\d+)[.,]0+", text):
        found.append(whole[1])
    if grouped := _GROUPED.fullmatch(text):
        found.append(text.removesuffix(grouped["zeros"] or "").replace(grouped["mark"], ""))
    if _EXPONENT.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        found.append(f"{number:.0f}")
    return [_without_separators(each) for each in found or [text]]


def _without_separators(text: str) -> str:
    """Drop separators and leading zeros. A dash stays between two numbers, since 1-11 is not 11-1."""
    text = _SEPARATOR.sub("-", re.sub(r"\d+", lambda digits: str(int(digits[0])), text))
    return re.sub(r"(?<=[^\W\d])-(?=\w)|(?<=\d)-(?=[^\W\d])", "", text)


def one_spelling(subjects: Iterable[str]) -> dict[str, str]:
    """Map each id to the first, in the order given, that means the same.

    >>> one_spelling(["007", "Anna", "7.0", "anna"])
    {'007': '007', 'Anna': 'Anna', '7.0': '007', 'anna': 'Anna'}
    """
    possible = {subject: meanings(subject) for subject in subjects}
    certain = {found[0]: subject for subject, found in possible.items() if len(found) == 1}
    marks = {grouped["mark"] for subject in certain.values() if (grouped := _GROUPED.fullmatch(subject))}
    first: dict[str, str] = {}
    spelling = {}
    for subject, found in possible.items():
        if len(found) > 1 and not marks.isdisjoint(subject):  # Beside 1.001, the id 1.000 is a thousand.
            found = found[1:]
        known = [meaning for meaning in found if meaning in certain] or found[-1:]
        if len(known) > 1:
            one, other = (certain[meaning] for meaning in known)
            raise InputError(f"the subject {subject!r} could be {one!r} or {other!r}; write it as one of those")
        spelling[subject] = first.setdefault(known[0], subject)
    return spelling


def joined(subjects: Iterable[str]) -> dict[str, str]:
    """Give a data set's ids `one_spelling`, whatever their order, and log those that this changes."""
    spelling = one_spelling(sorted(set(subjects)))
    if changed := [subject for subject in spelling if spelling[subject] != subject]:
        example = f"such as {changed[0]!r} for {spelling[changed[0]]!r}"
        log.warning("%d ids count as other spellings of a subject, %s; rename any that is not", len(changed), example)
    return spelling


def among(subjects: Iterable[str], others: Iterable[str]) -> set[str]:
    """Those of `subjects` that may be one of `others`."""
    theirs = {meaning for other in set(others) for meaning in meanings(other)}
    return {subject for subject in set(subjects) if not theirs.isdisjoint(meanings(subject))}


def refuse_rounded(subjects: Iterable[str]) -> None:
    """Raise InputError for an id such as 1.23457E+11, which no longer says who it was."""
    for found in filter(None, map(_EXPONENT.fullmatch, subjects)):
        if int(found["exponent"]) >= max(_EXCELS_DIGITS, len(found["decimals"] or "") + 1):
            raise InputError(f"a spreadsheet has rounded the subject {found[0]!r}; save the ids again, as text")
