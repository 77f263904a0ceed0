"""PPG-BP (Liang et al. 2018): three 2.1 s finger PPG segments for each of 219 people, with cuff pressure."""

from pathlib import Path

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from ppgjax.data.sources.base import Source
from ppgjax.data.sources.files import blaming, find, refuse_copies
from ppgjax.data.sources.labels import is_missing, labels_of, workbook_labels
from ppgjax.data.windows import Labels
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording

REMEDY = (
    "download PPG-BP from https://doi.org/10.6084/m9.figshare.5459299 and set data.path to the unzipped folder "
    "that holds both 0_subject and the workbook"
)
FS = 1000.0
SEGMENT_SAMPLES = 2100
HEADINGS = {
    "sex": "sex",
    "age": "age",
    "height": "height",
    "weight": "weight",
    "systolic blood pressure": "sbp",
    "diastolic blood pressure": "dbp",
    "heart rate": "heart_rate",
}
DISEASES = ("diabetes", "cerebral_infarction", "cerebrovascular_disease")


class PpgBp(Source):
    """A record is a segment, named as its file: `23_3` is the third of subject 23."""

    def __init__(self, config: ConfigDict) -> None:
        self._segments = find(config.path, r"\d+_\d+\.txt", "segments such as 2_1.txt", REMEDY)
        refuse_copies(self._segments)
        workbook = find(config.path, r"ppg.?bp.*\.xlsx", "PPG-BP dataset.xlsx", REMEDY)[0]
        self._labels = workbook_labels(workbook, "subject_id", HEADINGS)
        for subject, diagnoses in _diagnoses(workbook).items():
            self._labels[subject] |= diagnoses
        self.files = [*self._segments, workbook]

    def __len__(self) -> int:
        return len(self._segments)

    def read(self, index: int) -> Recording:
        """Read one segment, with its person's cuff pressure, demographics and diagnoses."""
        file = self._segments[index]
        subject = int(file.stem.split("_")[0])
        with blaming(file.stem):
            ppg = np.array(file.read_text("utf-8-sig").split(), dtype=np.float64)
            if not len(ppg):
                raise InputError("the file is empty")
            joins = tuple(range(SEGMENT_SAMPLES, len(ppg), SEGMENT_SAMPLES))
            return Recording({"ppg": ppg}, FS, file.stem, str(subject), labels_of(subject, self._labels), joins)


def _diagnoses(workbook: Path) -> dict[int, Labels]:
    """Each subject's stage of hypertension, and "yes" or "no" for each disease. A blank cell is a no."""
    cells = pd.read_excel(workbook, header=None, dtype=str, na_filter=False).to_numpy().tolist()
    rows = [[cell.strip().lower() for cell in row] for row in cells]
    top = next(number for number, row in enumerate(rows) if any(cell.startswith("subject_id") for cell in row))
    titles = [title.partition("(")[0].strip().replace(" ", "_") for title in rows[top]]
    people: dict[int, Labels] = {}
    for person in (dict(zip(titles, row, strict=True)) for row in rows[top + 1 :]):
        if not is_missing(person["subject_id"]):
            labels: Labels = {name: "yes" if person[name] else "no" for name in DISEASES if name in person}
            if not is_missing(person.get("hypertension", "")):
                labels["hypertension"] = person["hypertension"]
            people[int(float(person["subject_id"]))] = labels
    return people
