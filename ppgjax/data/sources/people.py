"""Whose each WFDB record is. The format has no field for that, so it is found from tables, names and comments."""

import contextlib
import logging
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from ppgjax.data.sources.label_table import Row, first_headings, named_table, read_rows, tables_in
from ppgjax.data.sources.labels import SEXES, is_missing
from ppgjax.data.sources.subject_ids import joined, subject_id
from ppgjax.data.windows import Labels
from ppgjax.errors import InputError
from ppgjax.io.readers.wfdb_headers import header_text

log = logging.getLogger(__name__)

ALIASES = dict.fromkeys(("record", "record_name", "record_id", "record name", "record id"), "file") | dict.fromkeys(
    ("patient", "patient_id", "patient id", "patientid", "person", "person_id", "group", "overlap_group"), "subject"
)
FEWEST_PEOPLE = 3  # One or two folders or series are the parts of a data set, and too few to split.
# What tells records apart, the most trusted first.
CLUES = (
    "the table",
    "their MIMIC names",
    "the ids in their headers",
    "their folders",
    "the start of their names",
    "their names alone, so each is a subject",
)
# Folders that are not people: subsets of a data set, and occasions on which the same people were recorded again.
_SUBSET = re.compile(
    r"(?:.*[-_ ])?(?:train(?:ing)?\d*|val(?:id(?:ation)?)?\d*|dev|test(?:ing)?|eval(?:uation)?|hold[-_]?out)"
    r"(?:[-_ ]?(?:set|data|split))?|(?:fold|split|part|batch|chunk|shard|set)(?:[-_ ]?\d+|[-_ ][a-z])",
    re.IGNORECASE,
)
_OCCASION = re.compile(r"(?:day|night|week|visit)[-_ ]?\d+|baseline|follow[-_ ]?up", re.IGNORECASE)
# These may be one person's only sitting. They are occasions only if they hold further folders.
_SITTING = re.compile(r"(?:ses|session)[-_ ]?\d+|\d{4}-\d\d(?:-\d\d)?", re.IGNORECASE)
_PERSON_PREFIX = re.compile(r"(?:s|p|pt|sub|subj|subject|patient|participant)[-_ ]?\d+(?=[-_ ]|$)", re.IGNORECASE)
# As "subject_id 10014354" in MIMIC-IV, or "Patient: 12". Without "id" and without a colon it could be a sentence.
_ID_COMMENT = re.compile(
    r"\b(?:(?:subject|patient|person|participant)[ _-]?id>?\s*[:=\s]"
    r"|(?:subject|patient|participant|mrn)>?\s*[:=](?=\s*\w*[-_ ]?\d))"
    r"\s*(?P<id>[^<,;#]+?)\s*(?:$|[<,;#]|\s\w+\s*[:=]|\s\w+_id\b)",
    re.IGNORECASE,
)
_NOBODY = ("unknown", "anonymous", "anonymized", "anonymised", "none", "x")
# s00020 in MIMIC-II, p000020 in MIMIC-III and p10014354 in MIMIC-IV.
_MIMIC_PATIENT = re.compile(r"(s\d{5}|p\d{6}|p\d{8})(?=$|[-_.])", re.IGNORECASE)
# 3000003 in MIMIC-II and III, a40001 in early MIMIC-II and 81739927 in MIMIC-IV; then a segment, or "n" for numerics.
_MIMIC_STAY = re.compile(r"(3\d{6}|a\d{5}|8\d{7})(?:_\d+[a-z]?|_layout|n)?")


@dataclass(frozen=True, order=True)
class _Finding:
    """A record's subject, and the place in `CLUES` of what gave it."""

    clue: int
    subject: str


def people_table(root: Path, named: str) -> Path | None:
    """Find the table that says whose each record is: the named one, or else one beside them that has such columns."""
    folder = root if root.is_dir() else root.parent
    if named:
        return named_table(folder, named)
    found = [file for file in tables_in(folder) if _lists_people(file)]
    if len(found) > 1:
        raise InputError(f"{found[0].name} and {found[1].name} could both say who is who; set data.table to one")
    return found[0] if found else None


def _lists_people(file: Path) -> bool:
    headings = first_headings(file) - {"group"}  # In a table that nobody named, "group" may well be a diagnosis.
    return {"file", "subject"} <= {ALIASES.get(heading, heading) for heading in headings}


def identify(names: Sequence[str], root: Path, table: Path | None) -> dict[str, tuple[str, Labels]]:
    """Find each record's subject by the first of `CLUES` that it has, and log how many each clue told apart.

    `names` are the records' paths from `root`, without `.hea`. Each gets its subject and its labels.
    """
    folder = root if root.is_dir() else root.parent
    rows, series, folders = _rows(table) if table else {}, _series(names), _folders(names)
    in_paths = _patients_in_paths(names, folder)
    findings, labels = {}, {}
    for name in names:
        comments = _comments(folder / f"{name}.hea")
        fields = dict(re.findall(r"<(age|sex|source)>: *([^\s<]+)", " ".join(comments)))  # As BIDMC's headers have.
        in_source = next(filter(None, map(_patient_in, reversed(fields.get("source", "").split("/")))), "")
        row = _row_of(name, series.get(name, ""), rows)
        subjects = (
            row.subject if row else "",
            in_paths[name] or in_source,
            _id_in(comments),
            folders.get(name, ""),
            series.get(name, ""),
            _own_name(name),
        )
        findings[name] = next(_Finding(clue, subject) for clue, subject in enumerate(subjects) if subject)
        labels[name] = _labels(fields) | (row.labels if row else {})
    findings = _one_mimic_name(_one_for_each_stay(findings))
    counts = Counter(finding.clue for finding in findings.values())
    if table and not counts[0]:
        raise InputError(f"{table.name} names none of the records, such as {names[0]}; correct it, or set data.table")
    for clue, count in sorted(counts.items()):
        log.log(
            logging.WARNING if table and clue else logging.INFO, "%d records are told apart by %s", count, CLUES[clue]
        )
    spelling = joined(finding.subject for finding in findings.values())
    return {name: (spelling[findings[name].subject], labels[name]) for name in names}


def _rows(table: Path) -> dict[str, Row]:
    rows: dict[str, Row] = {}
    for row in read_rows(table, ALIASES):
        if rows.setdefault(row.file.removesuffix(".hea").removeprefix("./"), row) != row and row.file:
            raise InputError(f"{table.name} lists {row.file} twice, with different values; keep one row")
    return rows


def _row_of(name: str, series: str, rows: dict[str, Row]) -> Row | None:
    """A table may list a record by its path, by its name, or by the record that it is a segment of."""
    path = PurePosixPath(unicodedata.normalize("NFC", name))
    keys = [str(path), path.name, *([str(path.parent / series), series] if series else [])]
    return next((rows[key] for key in keys if key in rows), None)


def _comments(header: Path) -> list[str]:
    with contextlib.suppress(OSError, InputError):  # A damaged header is reported when its record is read.
        return [line.strip("# \t") for line in header_text(header).splitlines() if line.lstrip().startswith("#")]
    return []


def _id_in(comments: list[str]) -> str:
    ids = (subject_id(found["id"]).strip("\"'") for comment in comments if (found := _ID_COMMENT.search(comment)))
    return next((each for each in ids if not is_missing(each) and each.lower() not in _NOBODY), "")


def _labels(fields: dict[str, str]) -> Labels:
    age, sex = re.fullmatch(r"(\d+)\+?", fields.get("age", "")), SEXES.get(fields.get("sex", "").lower())
    return {**({"age": float(age[1])} if age else {}), **({"sex": sex} if sex else {})}


def _patients_in_paths(names: Sequence[str], folder: Path) -> dict[str, str]:
    """The MIMIC patient in each record's path, or "". A folder that holds all the records needs more than its name."""
    shared = Path(os.path.commonpath([(folder / name).parent for name in names]))
    above, patients = _patient_above(shared), {}
    for name in names:
        own_parts = (folder / name).relative_to(shared).parts
        patients[name] = next(filter(None, map(_patient_in, reversed(own_parts))), above)
    return patients


def _series(names: Sequence[str]) -> dict[str, str]:
    """For each record whose name starts with its stay or its person, as 3000003_0002 and s1_walk do, that start."""
    records = {name: subject_id(PurePosixPath(name).name) for name in names}
    series = _numbered_series(records)
    prefixes = {name: found[0] for name, record in records.items() if (found := _PERSON_PREFIX.match(record))}
    if len(set(prefixes.values())) >= FEWEST_PEOPLE:
        series |= prefixes
    return series | {name: stay for name, record in records.items() if (stay := _stay_of(record))}


def _numbered_series(records: dict[str, str]) -> dict[str, str]:
    """The stems of names such as anna_0001, if the numbers count segments or visits. In case_0001 they count people."""
    numbered = {name: found for name, record in records.items() if (found := re.fullmatch(r"(.+)_(\d+)", record))}
    pairs = {found.groups() for found in numbered.values()}
    stems, numbers = {stem for stem, _ in pairs}, {number for _, number in pairs}
    start_again = len(stems) >= FEWEST_PEOPLE and len(pairs) > len(numbers)
    # In rest_1, walk_1 and run_1 up to run_20, the numbers start again and yet are the people.
    are_segments = all(len(number) >= 4 for number in numbers) or len(stems) >= len(numbers)
    return {name: found[1] for name, found in numbered.items()} if start_again and are_segments else {}


def _folders(names: Sequence[str]) -> dict[str, str]:
    """Each record's folder, at the highest level that has enough of them to be people."""
    parents = {name: _possible_people(name) for name in names}
    for depth in range(max(map(len, parents.values()), default=0)):
        folders = {name: parts[depth] for name, parts in parents.items() if len(parts) > depth}
        if len(set(folders.values())) >= FEWEST_PEOPLE:
            return folders
    return {}


def _possible_people(name: str) -> list[str]:
    """The folders of a record's path, but for subsets such as train, occasions such as day1, and MIMIC's bins."""
    parts, people = PurePosixPath(name).parts, []
    for depth, folder in enumerate(parts[:-1]):
        holds_folders = depth < len(parts) - 2
        is_occasion = _OCCASION.fullmatch(folder) or (holds_folders and _SITTING.fullmatch(folder))
        if not (is_occasion or _SUBSET.fullmatch(folder) or _is_bin(folder, parts[depth + 1])):
            people.append(subject_id(folder))
    return people


def _own_name(name: str) -> str:
    """A record's path without occasions, so that day1/anna and day2/anna are one subject."""
    *folders, record = PurePosixPath(name).parts
    return subject_id("/".join([*(folder for folder in folders if not _OCCASION.fullmatch(folder)), record]))


def _one_for_each_stay(findings: dict[str, _Finding]) -> dict[str, _Finding]:
    """The segments of a MIMIC stay share the best finding among them, wherever they lie. A table is never overruled."""
    stays = {name: _stay_of(PurePosixPath(name).name) or name for name in findings}
    best: dict[str, _Finding] = {}
    for name, finding in findings.items():
        best[stays[name]] = min(finding, best.get(stays[name], finding))
    return {name: best[stays[name]] if finding.clue else finding for name, finding in findings.items()}


def _one_mimic_name(findings: dict[str, _Finding]) -> dict[str, _Finding]:
    """MIMIC's patient 20 is s00020, p000020 or plain 20, depending on where the id was found."""
    named = sorted({finding.subject for finding in findings.values() if CLUES[finding.clue] == "their MIMIC names"})
    spellings = {int(patient[1:]): patient for patient in named}

    def respelt(finding: _Finding) -> _Finding:
        digits = finding.subject[1:] if _patient_in(finding.subject) == finding.subject else finding.subject
        is_id = CLUES[finding.clue] in CLUES[:3] and digits.isdecimal()
        return _Finding(finding.clue, spellings.get(int(digits), finding.subject)) if is_id else finding

    return {name: respelt(finding) for name, finding in findings.items()}


def _patient_in(name: str) -> str:
    """Find a MIMIC patient at the start of a name.

    >>> _patient_in("p000020-2183-04-28-17-47"), _patient_in("p00")
    ('p000020', '')
    """
    return found[1].lower() if (found := _MIMIC_PATIENT.match(name)) else ""


def _stay_of(record: str) -> str:
    """Find the MIMIC stay that a record is, or is a segment of.

    >>> _stay_of("3000003_0002"), _stay_of("case_0002")
    ('3000003', '')
    """
    return found[1] if (found := _MIMIC_STAY.fullmatch(record)) else ""


def _is_bin(folder: str, entry: str) -> bool:
    """Recognise a folder that only gathers MIMIC stays or patients by their first digits.

    >>> _is_bin("30", "3000003"), _is_bin("p100", "p10014354"), _is_bin("30", "30_rest")
    (True, True, False)
    """
    number = _stay_of(entry) or _patient_in(entry)
    return number.startswith(folder) and 2 <= len(folder) < len(number)


def _patient_above(folder: Path) -> str:
    """Find the MIMIC patient whose folder this is, or lies in.

    A login or a project can be called s12345 too, so MIMIC's layout must bear the name out: the patient's folder lies
    in a bin or in "matched", or holds a record that is named after the patient.
    """
    for each in (folder, *folder.parents):
        if patient := _patient_in(each.name):
            is_placed = _is_bin(each.parent.name, each.name) or each.parent.name == "matched"
            if is_placed or any(each.glob(f"{patient}-*.hea")):
                return patient
    return ""
