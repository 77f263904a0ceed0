"""PPG-BP, Hb-PPG and Real-World PPG: small files in their layouts, and the real ones against their papers."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.ndimage
import scipy.signal
import scipy.stats

from ppgjax.errors import InputError
from ppgjax.signal.filters import bandpass


def write_workbook(file, *sheets):
    with pd.ExcelWriter(file) as workbook:
        for number, rows in enumerate(sheets, 1):
            pd.DataFrame(rows).to_excel(workbook, sheet_name=f"Sheet{number}", header=False, index=False)


def share_upright(recordings):
    slopes = (np.diff(bandpass(recording.signals["ppg"], recording.fs, 0.5, 8.0)) for recording in recordings)
    return np.mean([scipy.stats.skew(slope) > 0 for slope in slopes])


def test_ppg_bp_layout_and_bad_records(source, read_all, tmp_path):
    header = ["subject_ID", "Sex(M/F)", "Age(year)", "Height(cm)", "Weight(kg)", "Heart Rate(b/m)"]
    header += ["Systolic Blood Pressure(mmHg)", "Diastolic Blood Pressure(mmHg)"]
    write_workbook(
        tmp_path / "PPG-BP dataset.xlsx", [["Title"] + [None] * 7, header, [2, "Male", 45, 170, None, 60, 161, 89]]
    )
    for name, text in {"2_1": "1.0\t2.0\t", "2_2": "1.0\tx", "2_3": "", "3_1": "1.0"}.items():
        (tmp_path / f"{name}.txt").write_text(text)
    [good], bad = read_all(source("ppg_bp", tmp_path))
    assert (good.subject, good.fs, good.signals["ppg"].tolist()) == ("2", 1000, [1, 2])
    assert good.labels == {"sex": "M", "age": 45, "height": 170, "heart_rate": 60, "sbp": 161, "dbp": 89}
    assert [message[:13] for message in bad] == ["2_2: the file", "2_3: the file", "3_1: the subj"]


def test_real_ppg_bp(source, read_all, real_data):
    ppg_bp = source("ppg_bp", real_data / "ppg-bp")
    good, _ = read_all(ppg_bp)
    assert (len(good), len({recording.subject for recording in good}), len(ppg_bp.files)) == (657, 219, 658)
    assert {recording.name: recording.joins for recording in good if recording.joins} == {
        "231_1": (2100,),
        "231_2": (2100,),
    }
    assert share_upright(good[::10]) > 0.9
    people = pd.DataFrame({recording.subject: recording.labels for recording in good}).T
    assert people.hypertension.value_counts().tolist() == [85, 80, 34, 20]
    assert (people[["diabetes", "cerebral_infarction", "cerebrovascular_disease"]] == "yes").sum().tolist() == [
        38,
        20,
        25,
    ]


def test_hb_ppg_layout_wavelengths_and_bad_records(source, read_all, tmp_path):
    header = ["ID", "Gender", "Age (year)", "Height (cm)", "Weight (kg)", "Hemoglobin (g/L)", "Blood glucose (mmol/L)"]
    rows = [[*header, "SBP (mmHg)", "DBP (mmHg)"], [1, "female", 24, "/", "/", 130, "/", 114, 64]]
    write_workbook(tmp_path / "subject information.xlsx", rows)
    scipy.io.savemat(tmp_path / "1.mat", {"PPGdata": {f"nm_{nm}": np.full((9, 1), nm, "u2") for nm in (660, 850)}})
    (tmp_path / "2.mat").write_bytes(b"MATLAB")
    [good], bad = read_all(source("hb_ppg", tmp_path))
    assert good.labels == {"sex": "F", "age": 24, "hemoglobin": 130, "sbp": 114, "dbp": 64}
    assert (good.subject, good.signals["ppg"][0], len(bad)) == ("1", 850, 1)
    assert source("hb_ppg", tmp_path, ppg="nm_660").read(0).signals["ppg"][0] == 660
    with pytest.raises(InputError, match="nm_940"):
        source("hb_ppg", tmp_path, ppg="green")


def test_real_hb_ppg(source, read_all, real_data):
    good, _ = read_all(source("hb_ppg", real_data / "hb-ppg"))
    assert [recording.subject for recording in good] == [str(number) for number in range(1, 253)]
    assert [sum(label in recording.labels for recording in good) for label in ("sbp", "height")] == [241, 175]
    assert share_upright(good[::10]) == 1


def test_real_world_ages_follow_ids_and_names_are_dropped(source, read_all, tmp_path):
    samples = np.arange(300)
    people = [["ID", "Name", "Age"], [2, "Grace", 75], [1, "Ada", 10]]
    write_workbook(tmp_path / "train8.xlsx", np.transpose([[1, *samples, 1], [2, *samples, 9]]), people)
    write_workbook(tmp_path / "test8.xlsx", np.transpose([[1, *samples, 2], [2, *samples, 1]]))
    good, bad = read_all(source("real_world_ppg", tmp_path))
    assert [(r.subject, r.labels) for r in good] == [("2", {"age": 75}), ("1", {"age": 10}), ("1", {"age": 10})]
    assert bad == ["train8/0002: the subject is not in the workbook"]
    assert good[0].inverted
    np.testing.assert_array_equal(good[0].signals["ppg"], -samples)
    alone = source("real_world_ppg", tmp_path / "test8.xlsx")
    assert (len(alone), len(alone.files)) == (2, 2)
    (tmp_path / "test8.xlsx").write_text("not a workbook")
    assert [len(part) for part in read_all(source("real_world_ppg", tmp_path))] == [1, 2]


def test_real_real_world_ppg(source, read_all, real_data):
    good, _ = read_all(source("real_world_ppg", real_data / "real-world-ppg" / "test8.xlsx"))
    ages = {recording.subject: recording.labels["age"] for recording in good}
    assert (len(good), len(ages), min(ages.values()), max(ages.values())) == (700, 35, 10, 75)
    assert share_upright(good[::10]) > 0.95


def test_hb_ppgs_noisy_batch_is_turned_so_that_its_sharp_corner_is_the_foot(source, read_all, real_data):
    """A pulse leaves its foot abruptly and rounds off at its peak. Negated and backwards, it does the opposite."""
    sharper_foot = []
    for recording in read_all(source("hb_ppg", real_data / "hb-ppg"))[0]:
        bends = np.diff(recording.signals["ppg"], 2)
        assert recording.inverted == (np.corrcoef(bends[1:], bends[:-1])[0, 1] < -0.3)  # White noise gives -2/3.
        slope, bend = (scipy.ndimage.gaussian_filter1d(recording.signals["ppg"], 4, order=n) for n in (1, 2))
        steepest = scipy.signal.find_peaks(slope[50:-50], 0.5 * np.percentile(slope, 98), distance=70)[0] + 50
        typical = np.median([bend[each - 40 : each + 40] / slope[each] for each in steepest], axis=0)
        sharper_foot += [typical[:40].max() > -typical[40:].min()] * recording.inverted
    assert (len(sharper_foot), np.mean(sharper_foot)) == (171, pytest.approx(1, abs=0.05))
