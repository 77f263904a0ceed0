"""`Field`: all that ppgjax knows about one config field, apart from its default."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

from ppgjax.config.ranges import NameList, Range


class When(NamedTuple):
    """A condition on a config, in words that can follow "only if", and as a test of its values by field."""

    words: str
    holds: Callable[[Mapping[str, Any]], object]


def when(name: str, *values: object) -> When:
    listed = " or ".join(str(value).lower() or "empty" for value in values)
    return When(f"{name} is {listed}", lambda config: config[name] in values)


def when_set(name: str) -> When:
    """The field of this name is neither 0, false nor empty."""
    return When(f"{name} is set", lambda config: config[name])


def when_unset(name: str) -> When:
    """The field of this name is 0, false or empty."""
    return When(f"{name} is not set", lambda config: not config[name])


@dataclass(frozen=True)
class Field:
    """The declaration of a config field.

    Attributes:
        name: Its place in a config, such as "train.epochs".
        meaning: What the manual's reference says of it.
        allowed: The values that it takes, checked before any work is done. Names are checked where they are looked up.
        if_missing: Its value in a config that lacks it, such as a stored run's from before the field existed. That must
            give the behaviour of that time, so never change it. None if a config must have the field.
        read_if: When a run reads it, if not always. Changing a field that will not be read is refused.
        names_code: It may hold "module:name". A stored run that does so loads only with --trust-code.
        shared: Its text goes into a shared model. Other text could name a person or a file, and is emptied.
        may_change: It changes nothing that is learnt, so a run resumes with another value.
        splits: It decides only which examples are held out, so the examples and their fingerprint do not depend on it.
        decides_scores: It decides who or what is scored, so trials that differ in it cannot be ranked.
        of_files: It suits one data set's files. Another data set is read with its `if_missing` value.
    """

    name: str
    meaning: str
    allowed: Range | NameList | None = None
    _: KW_ONLY
    if_missing: Any = None
    read_if: When | None = None
    names_code: bool = False
    shared: bool = False
    may_change: bool = False
    splits: bool = False
    decides_scores: bool = False
    of_files: bool = False

    def meant_as(self, meaning: str) -> "Field":
        """The same field, for a method that gives it a narrower meaning."""
        return replace(self, meaning=meaning)

    def only(self, condition: When) -> "Field":
        """The same field, for a method that reads it only on this condition."""
        return replace(self, read_if=condition)
