"""PPG-BP (Liang et al. 2018): three 2.1 s finger PPG segments for each of 219 people, with cuff pressure."""

import numpy as np
from ml_collections import ConfigDict

from ppgjax.data.sources.base import Listed
from ppgjax.data.sources.files import blaming, find, refuse_copies
from ppgjax.data.sources.labels import is_missing, labels_of, workbook_rows
from ppgjax.data.windows import Labels
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording

REMEDY = "run `ppgjax download ppg_bp`, or set data.path to the folder that holds both 0_subject and the workbook"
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


class PpgBp(Listed):
    """A record is a segment, named as its file: `23_3` is the third of subject 23."""

    def __init__(self, config: ConfigDict) -> None:
        self.records = find(config.path, r"\d+_\d+\.txt", "segments such as 2_1.txt", REMEDY)
        refuse_copies(self.records)
        workbook = find(config.path, r"ppg.?bp.*\.xlsx", "PPG-BP dataset.xlsx", REMEDY)[0]
        self._people = workbook_rows(workbook, "subject_id", HEADINGS)
        self.files = [*self.records, workbook]

    def read(self, index: int) -> Recording:
        file = self.records[index]
        subject = int(file.stem.split("_")[0])
        with blaming(file.stem):
            ppg = np.array(file.read_text("utf-8-sig").split(), dtype=np.float64)
            if not len(ppg):
                raise InputError("the file is empty")
            joins = tuple(range(SEGMENT_SAMPLES, len(ppg), SEGMENT_SAMPLES))
            labels = labels_of(subject, self._people, HEADINGS) | _diagnoses(self._people[subject])
            return Recording({"ppg": ppg}, FS, file.stem, str(subject), labels, joins)


def _diagnoses(cells: dict[str, str]) -> Labels:
    """A subject's stage of hypertension, and "yes" or "no" for each disease. A blank cell is a no."""
    texts = {title.replace(" ", "_"): cell.strip().lower() for title, cell in cells.items()}
    labels: Labels = {name: "yes" if texts[name] else "no" for name in DISEASES if name in texts}
    if not is_missing(texts.get("hypertension", "")):
        labels["hypertension"] = texts["hypertension"]
    return labels
