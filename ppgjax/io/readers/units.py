"""Units of pressure, as monitors and people spell them."""

import re
import unicodedata

MMHG_PER_UNIT = {
    "mmHg": 1.0,
    "torr": 1.0,
    "cmHg": 10.0,
    "inHg": 25.4,
    "kPa": 7.50062,
    "hPa": 0.750062,
    "mbar": 0.750062,
    "Pa": 0.00750062,
    "bar": 750.062,
    "cmH2O": 0.735559,
    "mmH2O": 0.0735559,
    "psi": 51.7149,
}
_SPELLINGS = {unit.lower(): unit for unit in MMHG_PER_UNIT} | {
    "millimetersofmercury": "mmHg",
    "millimetresofmercury": "mmHg",
    "ммртст": "mmHg",
    "kilopascal": "kPa",
    "pascal": "Pa",
    "millibar": "mbar",
    "cmh20": "cmH2O",
}
_NO_UNIT = ("", "na", "none", "unknown", "nan")
# "Pa" and "bar" are left out, since in a name they are likelier to be other words.
_PRESSURE_IN_NAME = r"(?<![a-z])([mc]m[ _]?hg|[kh]pa|mbar|[mc]m[ _]?h2o|torr)(?![a-z])"
_OTHER_UNITS = r"[munμ]?v|volts?|nu|au|adu|adc|counts?|raw"


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).lower()))


def pressure_unit(unit: str) -> str:
    """Recognise a unit of pressure.

    >>> pressure_unit("mm[Hg]"), pressure_unit("cm H₂O"), pressure_unit("mV")
    ('mmHg', 'cmH2O', '')
    """
    return _SPELLINGS.get(_letters(unit), "")


def mmhg_per_unit(name: str, unit: str = "") -> float:
    """The factor that turns a channel's values into mmHg. It is 1 unless another unit of pressure is stated."""
    return MMHG_PER_UNIT.get(pressure_unit(stated_unit(name, unit)), 1.0)


def stated_unit(name: str, unit: str) -> str:
    """Find the unit that a file gives a channel.

    >>> stated_unit("ABP_kPa", ""), stated_unit("ART [V]", ""), stated_unit("ABP (radial)", "n/a")
    ('kPa', 'V', '')
    """
    if _letters(unit) not in _NO_UNIT or "%" in unit:
        return unit.strip()
    for bracketed in re.findall(r"[(\[](.*?)[)\]]+", name):
        if pressure_unit(bracketed) or re.fullmatch(_OTHER_UNITS, _letters(bracketed)):
            return bracketed
    found = re.search(_PRESSURE_IN_NAME, unicodedata.normalize("NFKC", name), re.IGNORECASE)
    return found[1] if found else ""
