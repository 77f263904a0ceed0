"""How the MIMIC waveform databases name patients, stays and folders."""

import re
from pathlib import Path

# s00020 in MIMIC-II, p000020 in MIMIC-III and p10014354 in MIMIC-IV.
_PATIENT = re.compile(r"(s\d{5}|p\d{6}|p\d{8})(?=$|[-_.])", re.IGNORECASE)
# 3000003 in MIMIC-II and III, a40001 in early MIMIC-II and 81739927 in MIMIC-IV; then a segment, or "n" for numerics.
_STAY = re.compile(r"(3\d{6}|a\d{5}|8\d{7})(?:_\d+[a-z]?|_layout|n)?")


def patient_in(name: str) -> str:
    """Find a patient at the start of a name.

    >>> patient_in("p000020-2183-04-28-17-47"), patient_in("p00")
    ('p000020', '')
    """
    return found[1].lower() if (found := _PATIENT.match(name)) else ""


def stay_of(record: str) -> str:
    """Find the stay that a record is, or is a segment of.

    >>> stay_of("3000003_0002"), stay_of("case_0002")
    ('3000003', '')
    """
    return found[1] if (found := _STAY.fullmatch(record)) else ""


def is_bin(folder: str, entry: str) -> bool:
    """Recognise a folder that only gathers stays or patients by their first digits.

    >>> is_bin("30", "3000003"), is_bin("p100", "p10014354"), is_bin("30", "30_rest")
    (True, True, False)
    """
    number = stay_of(entry) or patient_in(entry)
    return number.startswith(folder) and 2 <= len(folder) < len(number)


def patient_above(folder: Path) -> str:
    """Find the patient whose folder this is, or lies in.

    A login or a project can be called s12345 too, so MIMIC's layout must bear the name out: the patient's folder lies
    in a bin or in "matched", or holds a record that is named after the patient.
    """
    for each in (folder, *folder.parents):
        if patient := patient_in(each.name):
            is_placed = is_bin(each.parent.name, each.name) or each.parent.name == "matched"
            if is_placed or any(each.glob(f"{patient}-*.hea")):
                return patient
    return ""
