"""Hb-PPG (Chen et al. 2026): up to a minute of four-wavelength finger PPG from 252 people, with cuff pressure."""

import numpy as np
import scipy
from ml_collections import ConfigDict

from ppgjax.data.sources.base import Listed
from ppgjax.data.sources.files import blaming, find, refuse_copies
from ppgjax.data.sources.labels import labels_of, workbook_rows
from ppgjax.errors import choose
from ppgjax.io.recording import Recording

REMEDY = "run `ppgjax download hb_ppg`, or set data.path to the folder that holds both data_mat and the workbook"
FS = 200.0
WAVELENGTHS = {f"nm_{nm}": nm for nm in (660, 730, 850, 940)}
CLEANEST = "nm_850"  # It has the best median ratio of pulse to high-frequency noise.
# The set has two batches, one smoothed and one with the sensor's noise. The second is stored negated and backwards:
# its dicrotic waves come before the upstroke.
MIRRORED = {66, 78, 80, 82, *range(85, 253)} - {153}
HEADINGS = {
    "gender": "sex",
    "age": "age",
    "height": "height",
    "weight": "weight",
    "sbp": "sbp",
    "dbp": "dbp",
    "hemoglobin": "hemoglobin",
    "blood glucose": "glucose",
}


class HbPpg(Listed):
    """One record for each subject, both named by the ID. `data.ppg` picks the wavelength."""

    options = ("path", "ppg")

    def __init__(self, config: ConfigDict) -> None:
        self._field = config.ppg.lower() or CLEANEST
        self._notes = (f"The PPG is the {choose(WAVELENGTHS, self._field, 'wavelength in data.ppg')} nm channel.",)
        self.records = find(config.path, r"\d+\.mat", "recordings such as data_mat/1.mat", REMEDY)
        refuse_copies(self.records)
        workbook = find(config.path, r"subject.*\.xlsx", "subject information.xlsx", REMEDY)[0]
        self._people = workbook_rows(workbook, "id", HEADINGS)
        self.files = [*self.records, workbook]

    def read(self, index: int) -> Recording:
        file = self.records[index]
        with blaming(file.stem):
            subject = int(file.stem)
            ppg = scipy.io.loadmat(file, simplify_cells=True)["PPGdata"][self._field]
            labels, notes = labels_of(subject, self._people, HEADINGS), list(self._notes)
            if mirrored := subject in MIRRORED:
                ppg = -np.asarray(ppg, float)[::-1]
                notes.append("It was stored upside down and backwards, and has been turned round.")
            return Recording({"ppg": ppg}, FS, file.stem, str(subject), labels, inverted=mirrored, notes=tuple(notes))
