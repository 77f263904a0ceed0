"""VitalDB in its published layout, written by the authors' own package."""

import numpy as np
import pytest
import wfdb

import ppgjax
from ppgjax import InputError
from ppgjax.data.simulator import simulate
from ppgjax.signal.filters import resample

vitaldb = pytest.importorskip("vitaldb")

START = 4_102_444_800.0  # The set's dates are moved to the year 2100.
SCALES = {"PLETH": (0.395, -198.25), "ART": (0.9875, -495.6), "FEM": (0.9875, -495.6), "ECG_II": (0.009875, -4.956)}
TABLE = (
    "\ufeffcaseid,subjectid,casestart,age,sex,height,weight,opname,preop_ecg\n"
    '1,5955,0,77,M,160.2,67.5,"Resection, low anterior",1\n2,2487,0,>89,F,,54.8,Gastrectomy,none\n'
    "3.0,5955,0,78,M,160.2,66,Excision,2\n4,11,0,0.4,F,65,7,Excision,none\n5,12,0,50,F,165,70,Excision,none\n"
)


def write_case(file, counts, lost=(), packed=False, delays=None):
    """Save tracks of 16-bit counts at 500 Hz in blocks of 100, without the blocks whose numbers are `lost`."""
    case = vitaldb.VitalFile()
    case.dtstart = case.dtend = START
    for name, x in counts.items():
        times = START + (delays or {}).get(name, 0) + np.cumsum(np.full(len(x) // 100, 0.2)) - 0.2
        blocks = zip(times, x[: len(x) // 100 * 100].astype(np.uint16).reshape(-1, 100), strict=True)
        kept = [{"dt": time, "val": block} for number, (time, block) in enumerate(blocks) if number not in lost]
        track = case.add_track(f"SNUADC/{name}", kept, srate=500, unit="mmHg" * (name in ("ART", "FEM")))
        track.fmt, (track.gain, track.offset) = 6, SCALES[name]
    case.add_track("Solar8000/ART_SBP", [{"dt": START, "val": 120.0}], unit="mmHg")
    for name, value in (("SBP", 130.0), ("DBP", 70.0)):
        case.add_track(f"Solar8000/NIBP_{name}", [{"dt": START + 9, "val": value}], unit="mmHg")
    file.parent.mkdir(exist_ok=True)
    case.to_vital(str(file), compresslevel=1, packed=packed)


def physical(counts, name):
    return counts[name] * SCALES[name][0] + SCALES[name][1]


@pytest.fixture(scope="module")
def counts():
    signals = {name: resample(x, 125.0, 500.0) for name, x in simulate(0, 0, 12.0).signals.items()}
    values = {"PLETH": signals["ppg"] / 40, "ART": signals["abp"], "ECG_II": signals["ecg"] / 500}
    return {name: np.round((x - SCALES[name][1]) / SCALES[name][0]) for name, x in values.items()}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, counts):
    folder = tmp_path_factory.mktemp("vitaldb")
    (folder / "clinical_data.csv").write_text(TABLE, encoding="utf-8")
    cases = folder / "vital_files"
    write_case(cases / "0001.vital", counts)
    write_case(cases / "0002.vital", {"PLETH": counts["PLETH"]})
    write_case(cases / "0003.vital", counts | {"ART": 0 * counts["ART"] + 502, "FEM": counts["ART"]})
    write_case(cases / "0004.vital", {"ART": counts["ART"]})
    (cases / "0005.vital").write_bytes(b"")
    write_case(cases / "0006.vital", counts)
    return folder


@pytest.mark.parametrize("below", ["", "vital_files"])
def test_cases_have_their_people_and_those_without_a_ppg_are_skipped(source, read_all, folder, below, caplog):
    good, bad = read_all(source("vitaldb", folder / below))
    assert [(each.name, each.subject, each.fs, list(each.signals)) for each in good] == [
        ("0001", "5955", 500, ["ppg", "ecg", "abp"]),
        ("0002", "2487", 500, ["ppg"]),
        ("0003", "5955", 500, ["ppg", "ecg", "abp"]),
    ]
    assert good[0].labels == {"age": 77, "sex": "M", "height": 160.2, "weight": 67.5}
    assert good[1].labels == {"age": 90, "sex": "F", "weight": 54.8}
    assert good[1].cuff[["time", "sbp", "dbp"]].to_numpy().tolist() == [[9, 130, 70]]
    np.testing.assert_array_equal(good[2].signals["abp"], good[0].signals["abp"])
    assert [message[:24] for message in bad] == [
        "0004: the case has no tr",
        "0005: this Vital Recorde",
        "0006: the table gives th",
    ]
    assert not caplog.text


@pytest.mark.parametrize("packed", [False, True])
def test_samples_are_exact_and_keep_their_time_across_gaps(source, tmp_path, counts, packed):
    (tmp_path / "clinical_data.csv").write_text(TABLE, encoding="utf-8")
    no_signal = {name: np.where(np.arange(len(x)) // 100 == 40, 0, x) for name, x in counts.items()}
    write_case(file := tmp_path / "0001.vital", no_signal, lost=range(20, 25), packed=packed, delays={"ART": 0.4})
    ppg, abp = physical(counts, "PLETH"), physical(counts, "ART")
    for x in (ppg, abp):
        x[2000:2500] = x[4000:4100] = np.nan
    for recording in (source("vitaldb", tmp_path).read(0), ppgjax.read(file)):
        np.testing.assert_array_equal(recording.signals["ppg"], ppg)
        np.testing.assert_array_equal(recording.signals["abp"], np.r_[np.full(200, np.nan), abp[:-200]])


def test_days_between_blocks_take_no_memory(tmp_path, counts):
    case, halves = vitaldb.VitalFile(), np.split(counts["PLETH"].astype(np.float32), 60)
    blocks = [{"dt": START + number / 5 + 86_400 * (number >= 30), "val": x} for number, x in enumerate(halves)]
    case.add_track("SNUADC/PLETH", blocks, srate=500)
    case.to_vital(str(tmp_path / "a.vital"), packed=False)
    recording = ppgjax.read(tmp_path / "a.vital")
    assert (recording.seconds, len(recording.stored.signals["ppg"]) < 100_000) == (86_412, True)
    np.testing.assert_array_equal(recording.samples("ppg", slice(-3000, None)), counts["PLETH"][3000:])


def test_a_changed_case_changes_the_identity(source, tmp_path, counts):
    (tmp_path / "clinical_data.csv").write_text(TABLE, encoding="utf-8")
    identities = set()
    for shift in (0, 0, 1):
        write_case(tmp_path / "0001.vital", {"PLETH": counts["PLETH"] + shift})
        identities.add(source("vitaldb", tmp_path).identity)
    assert len(identities) == 2


def test_the_table_is_needed(source, tmp_path, counts):
    write_case(tmp_path / "vital_files/0001.vital", counts)
    with pytest.raises(InputError, match=r"found no clinical_data\.csv"):
        source("vitaldb", tmp_path)


def test_a_wfdb_copy_is_pointed_to_its_reader(source, tmp_path):
    (tmp_path / "case0001.hea").touch()
    with pytest.raises(InputError, match=r"data\.name=wfdb"):
        source("vitaldb", tmp_path)


def test_a_real_case_reads_as_the_authors_package_reads_it(source, real_data, tmp_path):
    record = wfdb.rdrecord(str(real_data / "vitaldb/case0001"), 100_000, 103_000, physical=False)
    (tmp_path / "clinical_data.csv").write_text(TABLE, encoding="utf-8")
    counts = dict(zip(record.sig_name, np.repeat(record.d_signal, 10, axis=0).T, strict=True))
    write_case(tmp_path / "0001.vital", counts, lost=range(50, 60))
    theirs = vitaldb.VitalFile(str(tmp_path / "0001.vital")).to_numpy(["SNUADC/PLETH", "SNUADC/ART"], 1 / 500)
    ours = source("vitaldb", tmp_path).read(0).signals
    for x, expected in zip(ours.values(), theirs.T, strict=True):
        # The package rounds each block's time up, by as much as a sample. So compare the middle of each ten repeats.
        np.testing.assert_allclose(x[5::10], expected[5::10][:3000], atol=1e-3)


def test_the_shared_wfdb_copy_has_people_and_no_codes(source, real_data):
    recording = source("wfdb", real_data / "vitaldb/case0013.hea").read(0)
    assert (recording.subject.isdecimal(), set(recording.labels)) == (True, {"age", "sex", "height", "weight"})
    assert min(np.nanmin(x) for x in recording.signals.values()) > -100
