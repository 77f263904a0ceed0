"""What the names and units of channels, and the words above a table, say."""

import functools
import re
import unicodedata

from ppgjax.io.readers import cells

_UNIT_SECONDS = {
    r"ns|nsecs?|nanos?|nanoseconds?": 1e-9,
    r"us|usecs?|micros?|microseconds?": 1e-6,
    r"ms|msecs?|millis?|millisecs?|milliseconds?": 1e-3,
    r"s|secs?|seconds?|sek|sekunden|secondes|segundos": 1.0,
    r"mins?|minutes?|minuten|minutos": 60.0,
    r"h|hrs|hours?": 3600.0,
}
_DERIVED = (
    r"hr|bpm|rate|ibi|rri?|ppi|hrv|quality|sqi|status|valid|flags?|peaks?|onsets?|labels?|artifacts?|artif|gain|"
    r"current|ambient|amb|sys|dias?|systolic|diastolic|mean|nibp|nbp|sbp|dbp|mbp|map|events?|markers?|id|confidence"
)
_OTHER = (
    r"acc\w*|a[xyz]|g[xyz]|gyro?\w*|mag\w*|temp|temperature|sp ?o|sa ?o|resp\w*|eda|gsr|eeg|emg|eog|co|"
    r"batt\w*|subject|age|steps|annotations?|digital|trigger|flow|thorax|abdomen|snore"
)
ARTERIAL_LINES = r"abp|art|arterial|ibp|aobp|ao p|uap|uac|fap|bap|fem|a ?line|finapres|re bap"
# Veins, the heart's chambers, the lungs, the skull and the abdomen. RAP is the right atrium's, not the radial.
OTHER_LINES = (
    r"cvp|uvp|uvc|venous|pap|pawp|paop|pcwp|wedge|pulm\w*|rap|lap|atrial|rvp|lvp|ventric\w*|icp|intracranial|"
    r"awp|paw|airway|iap"
)
# The first that matches a word of the name decides.
_KINDS = (
    (
        "time",
        r"time|times|timer|timestamps?|stamp|datetime|date|elapsed|epoch|unix\w*|utc|clock|millis|micros|"
        r"zeit\w*|tiempo|temps|tempo|tijd|czas|время|时间|時間",
    ),
    ("other", _DERIVED),
    (
        "ppg",
        r"\w*ppg\w*|pleth\w*|plet|plth\w*|photopleth\w*|bvp|fotoplet\w*|pulse ?wave\w*|blood volume|фпг|"
        r"sp ?o 2 wave?(?:form)?|pulswelle|脉搏波|脈波",
    ),
    ("ecg", r"ecg\w*|ekg\w*|electrocardio\w*|экг|心电图?|心電図"),
    ("sensor", f"{OTHER_LINES}|cuff"),
    ("abp", f"{ARTERIAL_LINES}|bp|blood ?pressure"),
    ("sensor", _OTHER),
    ("pressure", r"press|pressure|druck"),
    (
        "light",
        r"ir|infrared|infra|nir|red|green|grn|blue|led|nm|pulse|puls|optical|optics|(?:ir|red|green)(?:value|led|raw)",
    ),
)
_WHOLE_NAMES = {
    "time": r"(?:t|ts|tm)(?: \w+)?|ms|msec|s|secs?|seconds|milli ?sec\w*|micro ?sec\w*|min|minutes",
    "counter": r"(?:sample|frame|packet|row|seq|sequence)s?(?: ?(?:no|nr|num|number|index|idx|count|counter|id))?|"
    r"index|idx|n|no|nr|n ?seq|count|counter|unnamed \d+",
    "lead": r"(?:lead |ml ?)?(?:i|ii|iii|a ?v[rlf]|v|v \d|mcl(?: \d)?)(?: m v)?",
    "light": r"[rgb]|(?:mean|avg) (?:[rgb]|red|green|blue)|(?:[rgb]|red|green|blue) (?:mean|avg)|wave ?(?:form)?|"
    r"cardiac",
    "sensor": r"[io] \d|(?:pa|ic)(?: \d)?(?: mm hg)?",
    "abp": r"(?:ao|aortic pressure|(?:radial|femoral|brachial)(?: artery)? pressure)(?: mm hg)?",
}
_RATE_NAME = r"sampl(?:e|ing)[ _.-]?(?:rate|freq[a-z]*)|samples[ _]per[ _]sec[a-z]*|frame[ _]?rate|abtast[a-z]+"
_SHORT_RATE_NAME = r"fs|sr|srate|sfreq|fsample|fps"
_AMOUNT = r"(\d+(?:[.,]\d+)*(?:e[-+]?\d+)?)"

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


def words(name: str) -> str:
    """Split a name into words.

    >>> words("sensorTimestamp_2 [µs]")
    'sensor timestamp 2 us'
    """
    name = unicodedata.normalize("NFKC", name[:200]).replace("μ", "u")
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


@functools.lru_cache(4096)
def kind(name: str) -> str:
    """Tell what a channel holds from its name.

    Returns one of time, counter, ppg, light (an optical channel), ecg, lead, abp, pressure (at an unknown site), sensor
    (any other waveform) and other (a derived number), or "" if the name does not say.

    >>> [kind(name) for name in ("PLETH_R", "FAP", "Pulmonary arterial pressure", "Pressure 2")]
    ['ppg', 'abp', 'sensor', 'pressure']
    """
    spelt = words(name)
    leaf = words(name.rpartition("/")[2]) if name.count("/") and "[" not in name and "(" not in name else spelt
    whole = (found for found, pattern in _WHOLE_NAMES.items() if re.fullmatch(pattern, leaf))
    partial = (found for found, pattern in _KINDS if re.search(rf"\b(?:{pattern})\b", spelt))
    found = next(whole, "")
    # In ppg/v, the v is for values.
    return found if found and (leaf == spelt or found in ("time", "counter")) else next(partial, found)


def unit_seconds(label: str) -> float | None:
    """The length in seconds of the unit of time in a label, or None if it names none.

    >>> unit_seconds("Time [ms]"), unit_seconds("time")
    (0.001, None)
    """
    spelt = words(label)
    return next((size for pattern, size in _UNIT_SECONDS.items() if re.search(rf"\b(?:{pattern})\b", spelt)), None)


def is_unit(cell: str) -> bool:
    """Whether a cell holds only a unit, such as mV or seconds."""
    others = r"[mun]? ?v|volts?|a u|au|nu|adu|adc|counts?|no units?|ticks|bpm|g|hh mm ss\b.*"
    return bool(pressure_unit(cell) or re.fullmatch("|".join([others, *_UNIT_SECONDS]), words(cell)))


def is_rate(name: str) -> bool:
    """Whether a name is that of a sampling rate."""
    spelt = words(name)
    is_bare = re.fullmatch(r"(?:rate|freq|frequency|hz)(?: hz)?", words(name.rpartition("/")[2]))
    return bool(is_bare or re.search(rf"\b(?:{_RATE_NAME}|{_SHORT_RATE_NAME})\b", spelt))


def stated_rates(line: str) -> list[float]:
    """The sampling rates that a line of text states, in Hz.

    >>> stated_rates("Sampling rate: 62,5 Hz"), stated_rates("8 msec/sample"), stated_rates("notch filter 50 Hz")
    ([62.5], [125.0], [])
    """
    line = line[:20_000].lower()
    name = rf"(?:{_RATE_NAME}|(?<![a-z])(?:{_SHORT_RATE_NAME})|^\W*(?:rate|frequency))(?:[ _](?:in |of |is )?hz)?"
    named = re.findall(rf"{name}[^\w\n]{{1,8}}(?:(k?)hz\W{{1,6}})?{_AMOUNT} ?(k?)", line)
    if named:
        return [_hertz(amount) * (1000 if before or after else 1) for before, amount, after in named]
    period = re.search(rf"{_AMOUNT} ?([a-zµ]+) ?(?:/|per) ?sample", line) or re.search(
        rf"(?:^\W*|sampl(?:e|ing)[ _]?)(?:interval|period)\W{{1,6}}{_AMOUNT} ?([a-zµ]+)", line
    )
    if period and (unit := unit_seconds(period[2])) and cells.number(period[1]) > 0:
        return [round(1 / (cells.number(period[1]) * unit), 6)]
    if re.search(r"filter|notch|pass|cut|mains|band|line|[lh]pf?\b|\d ?(?:-|–|to) ?[\d.]+ ?hz", line):
        return []
    bare = re.findall(rf"(?<![\d.,]){_AMOUNT} ?(k?)(?:hz|sps|fps|samples/s(?:ec(?:ond)?)?)(?![a-z])", line)
    return [_hertz(amount) * (1000 if kilo else 1) for amount, kilo in bare]


def _hertz(amount: str) -> float:
    """A rate as a number. In "1.000" the point marks thousands, since 1 Hz is too slow for a pulse wave."""
    return float(re.sub("[.,]", "", amount)) if re.fullmatch(r"[1-7][.,]000", amount) else cells.number(amount)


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
