"""The values that a config field may take."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

ANY_LENGTH = 1000


@dataclass(frozen=True)
class Range:
    """The finite numbers that a field takes: those of a `kind`, `int` or `float`, from `low` to `high`.

    Attributes:
        above: Whether `low` itself is refused.
        below: Whether `high` itself is refused.
        length: For a list, its fewest and most numbers. None for a single number.
        rising: Whether each number of a list must exceed the one before.
    """

    kind: type
    low: float
    high: float = math.inf
    above: bool = False
    below: bool = False
    length: tuple[int, int] | None = None
    rising: bool = False

    def allows(self, value: Any) -> bool:
        if self.length is None:
            return self._allows_number(value)
        if not (isinstance(value, tuple) and self.length[0] <= len(value) <= self.length[1]):
            return False
        if not all(map(self._allows_number, value)):
            return False
        return not self.rising or all(first < second for first, second in itertools.pairwise(value))

    def _allows_number(self, x: Any) -> bool:
        if not isinstance(x, int if self.kind is int else (int, float)) or not -math.inf < x < math.inf:
            return False
        return (x > self.low if self.above else x >= self.low) and (x < self.high if self.below else x <= self.high)

    def __str__(self) -> str:
        """The range in words.

        >>> print(Range(float, 0, 1, below=True))
        a number of at least 0 and below 1
        """
        bounds = f"above {self.low:,}" if self.above else f"of at least {self.low:,}"
        if self.high < math.inf:
            bounds += f" and below {self.high:,}" if self.below else f" and at most {self.high:,}"
        number = "whole number" if self.kind is int else "number"
        if self.length is None:
            return f"a {number} {bounds}"
        if self.length == (2, 2):
            return f"a lower and an upper limit, each a {number} {bounds}"
        order = ", in rising order" if self.rising else ""
        return f"{'one or more' if self.length[0] else 'a list of'} {number}s {bounds}{order}"


class NameList:
    """A list of names in which a repeat is a mistake, whatever its case."""

    def allows(self, value: Any) -> bool:
        if not (isinstance(value, tuple) and all(isinstance(name, str) and name for name in value)):
            return False
        return len({name.lower() for name in value}) == len(value)

    def __str__(self) -> str:
        return "a list of names, each once"


def whole(low: int, high: float = math.inf) -> Range:
    """Whole numbers from `low` to `high`, both included."""
    return Range(int, low, high)


def list_of(each: Range, fewest: int = 1) -> Range:
    return replace(each, length=(fewest, ANY_LENGTH))


def limits(each: Range) -> Range:
    """A lower and an upper limit."""
    return replace(each, length=(2, 2), rising=True)


# The upper limits lie far beyond any sensible value. They catch a slip that would otherwise fill the memory.
COUNT = whole(1, 10**9)
COUNT_OR_OFF = whole(0, 10**9)
WIDTH = whole(1, 100_000)
SEED = whole(0, 2**31 - 1)
POSITIVE = Range(float, 0, above=True)
NOT_NEGATIVE = Range(float, 0)
SHARE = Range(float, 0, 1)
SHARE_BELOW_1 = Range(float, 0, 1, below=True)
INNER_SHARE = Range(float, 0, 1, above=True, below=True)
SECONDS = Range(float, 0, 86_400)
SOME_SECONDS = replace(SECONDS, above=True)
HERTZ = Range(float, 10, 100_000)  # At a lower rate a pulse has no shape.
NAME_LIST = NameList()
