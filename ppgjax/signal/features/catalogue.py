"""Every feature's number in the paper, name, unit and definition.

A feature is a quantity or the ratio of two. Quantities go by the paper's symbols, which docs/beats.md explains.
"au" is the unit of the signal itself.
"""

from itertools import product
from typing import NamedTuple

HARMONICS = (2, 3, 4, 5)
PERSONAL = ("height", "weight", "sex", "age", "bmi", "stature")


class Feature(NamedTuple):
    """One row of the catalogue."""

    number: int | None  # Its number in the paper, or None if the paper's tables lack it.
    name: str
    unit: str  # "1" for a pure number.
    quantity: str  # The symbol of what is measured.
    divisor: str = ""  # The symbol of what that is divided by, if anything.

    @property
    def definition(self) -> str:
        """The formula, in the paper's symbols.

        >>> Feature(23, "systolic_downslope", "au/s", "x", "tpi - t1").definition
        'x / (tpi - t1)'
        """
        return " / ".join(f"({term})" if " " in term else term for term in (self.quantity, self.divisor) if term)

    @property
    def personal(self) -> bool:
        """Whether it needs more than the signal."""
        return self.quantity in PERSONAL


def _ratio(number: int | None, quantity: str, divisor: str, unit: str = "1") -> Feature:
    return Feature(number, f"{quantity}_over_{divisor}", unit, quantity, divisor)


def _plain(number: int | None, name: str, unit: str) -> Feature:
    return Feature(number, name, unit, name)


def _numbered(first: int, **units: str) -> list[Feature]:
    return [_plain(number, name, unit) for number, (name, unit) in enumerate(units.items(), first)]


_CONTOUR = (
    Feature(1, "systolic_peak", "au", "x"),
    Feature(2, "diastolic_peak", "au", "y"),
    Feature(3, "notch_height", "au", "z"),
    Feature(4, "systolic_peak_time", "s", "t1"),
    # The paper's table gives each of these two the other's definition.
    Feature(5, "diastolic_peak_time", "s", "t3"),
    Feature(6, "notch_time", "s", "t2"),
    Feature(7, "delta_t", "s", "dt"),
    Feature(8, "pulse_interval", "s", "tpi"),
    Feature(9, "peak_interval", "s", "tpp"),
    _plain(10, "width50", "s"),
    Feature(11, "inflection_point_area", "1", "area1", "area2"),
    Feature(12, "augmentation_index", "1", "y", "x"),
    Feature(13, "alternative_augmentation_index", "1", "x - y", "x"),
    _ratio(14, "t1", "x", "s/au"),
    Feature(15, "diastolic_downslope", "au/s", "y", "tpi - t3"),
    *(_ratio(number, time, "tpp") for number, time in enumerate(("t1", "t2", "t3", "dt"), 16)),
    _ratio(20, "z", "x"),
    _ratio(21, "t2", "z", "s/au"),
    _ratio(22, "t3", "y", "s/au"),
    Feature(23, "systolic_downslope", "au/s", "x", "tpi - t1"),
    Feature(24, "notch_downslope", "au/s", "z", "tpi - t2"),
)
_WIDTHS = (
    *_numbered(25, width25="s", width75="s"),
    *(
        _ratio(number, f"width{level}", time)
        for number, (level, time) in enumerate(product((25, 50, 75), ("t1", "t2", "t3", "dt", "tpi")), 27)
    ),
)
_DERIVATIVES = (
    *_numbered(42, a1="au/s", ta1="s", a2="au/s^2", ta2="s", b1="au/s", tb1="s", b2="au/s^2", tb2="s"),
    _ratio(50, "b2", "a2"),
    _ratio(51, "b1", "a1"),
    *(_ratio(number, time, "tpp") for number, time in enumerate(("ta1", "tb1", "tb2", "ta2"), 52)),
    Feature(56, "a_lag_over_tpp", "1", "ta1 - ta2", "tpp"),
    Feature(57, "b_lag_over_tpp", "1", "tb1 - tb2", "tpp"),
)
# The stiffness index is a speed, so these take the height in metres.
_SIZES = (("height", "m/s", "stature"), ("weight", "kg/s", "weight"), ("bmi", "kg/m^2/s", "bmi"))
_BODY = tuple(
    Feature(number, f"{name}_over_{time}", unit, size, time)
    for number, (time, (name, unit, size)) in enumerate(product(("dt", "t1", "t2", "t3", "tpi", "tpp"), _SIZES), 58)
)
_SPECTRUM = (
    *_numbered(76, peak1="au", peak2="au", peak3="au", freq1="Hz", freq2="Hz", freq3="Hz"),
    *_numbered(82, area_0_2="au*Hz", area_2_5="au*Hz"),
    _ratio(84, "area_0_2", "area_2_5"),
    _ratio(85, "peak1", "peak2"),
    _ratio(86, "peak1", "peak3"),
    _ratio(87, "freq1", "freq2"),
    _ratio(88, "freq1", "freq3"),
    *_numbered(89, fmax="Hz", fmax_magnitude="au", fmax_energy_share="1"),
)
_STATISTICS = (
    *_numbered(92, mean="au", median="au", sd="au", percentile25="au"),
    *_numbered(95, percentile75="au", mean_absolute_deviation="au", iqr="au"),
    *_numbered(98, skewness="1", kurtosis="1", shannon_entropy="bit", spectral_entropy="1"),
)
_PERSON = _numbered(102, height="cm", weight="kg", sex="1 if male", age="years", bmi="kg/m^2", heart_rate="bpm")
_RHYTHM = (
    *(_plain(None, name, "ms") for name in ("ibi", "sdnn", "sdsd", "rmssd")),
    *(_plain(None, name, "1") for name in ("pnn20", "pnn50")),
    *(_plain(None, name, "ms") for name in ("hr_mad", "sd1", "sd2")),
    _plain(None, "breathing_rate", "1/min"),
)
_FURTHER = (
    *(_plain(None, name, "au") for name in ("foot_mean", "peak_mean")),
    *(_plain(None, name, "1") for name in ("c_a", "d_a", "e_a", "ageing_index")),
    *(_plain(None, f"harmonic{order}", "1") for order in HARMONICS),
    *(_plain(None, f"phase{order}", "rad") for order in HARMONICS),
)
FEATURES = (*_CONTOUR, *_WIDTHS, *_DERIVATIVES, *_BODY, *_SPECTRUM, *_STATISTICS, *_PERSON, *_RHYTHM, *_FURTHER)
