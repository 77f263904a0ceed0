import numpy as np
import pytest
import wfdb
from ml_collections import ConfigDict

from ppgjax import InputError
from ppgjax.data.examples import files_key
from ppgjax.data.simulator import simulate
from ppgjax.io.readers import limits, records

SIGNALS = simulate(0, 0, 8.0).signals


def write_record(folder, name, channel="PLETH"):
    folder.mkdir(parents=True, exist_ok=True)
    counts = np.stack([SIGNALS["ppg"], SIGNALS["ecg"]], axis=1).astype(int)
    storage = {"fmt": ["16"] * 2, "adc_gain": [1.0] * 2, "baseline": [0] * 2, "write_dir": str(folder)}
    wfdb.wrsamp(name, 125, ["NU", "mV"], [channel, "II"], d_signal=counts, **storage)


def test_segments_are_not_records_and_mimic_names_give_subjects(source, read_all, tmp_path):
    patient = tmp_path / "p00/p000020"
    for name in ("3544749_0001", "3544749_0002", "3544750"):
        write_record(patient, name)
    master = "p000020-2183-04-28-17-47"
    (patient / f"{master}.hea").write_text(f"{master}/2 2 125 2000\n3544749_0001 1000\n3544749_0002 1000\n")
    write_record(tmp_path / "a", "rec")
    write_record(tmp_path / "b", "rec")
    records = source("wfdb", tmp_path)
    good, bad = read_all(records)
    assert not bad
    assert {recording.name: (recording.subject, len(recording)) for recording in good} == {
        "a/rec": ("a", 1000),
        "b/rec": ("b", 1000),
        "p00/p000020/3544750": ("p000020", 1000),
        f"p00/p000020/{master}": ("p000020", 2000),
    }
    assert set(records.files) == {file for file in tmp_path.rglob("*") if file.is_file()}
    assert len(source("wfdb", patient / f"{master}.hea").files) == 5


def test_bad_records_share_a_reason(source, read_all, tmp_path):
    write_record(tmp_path, "good")
    for name in ("first", "second"):
        (tmp_path / f"{name}.hea").write_bytes(b"\xff\x00 junk\n\x00 more")
        write_record(tmp_path, f"lost_{name}")
        (tmp_path / f"lost_{name}.dat").unlink()
    good, bad = read_all(source("wfdb", tmp_path))
    names, reasons = zip(*(message.split(": ", 1) for message in bad), strict=True)
    assert (len(good), names) == (1, ("first", "lost_first", "lost_second", "second"))
    assert len(set(reasons)) <= 2


def test_options_reach_the_reader(source, tmp_path):
    write_record(tmp_path, "rec", channel="finger")
    np.testing.assert_array_equal(source("wfdb", tmp_path, ppg="finger").read(0).signals["ppg"], SIGNALS["ppg"])
    assert source("wfdb", tmp_path, ppg="finger", polarity="inverted").read(0).inverted


def test_real_records(source, read_all, real_data):
    cinc = source("wfdb", real_data / "cinc2015")
    first = cinc.read(0)
    assert (len(cinc), len(cinc.files), first.subject, first.fs) == (56, 112, "a178s", 250)
    assert set(first.signals) == {"ppg", "ecg", "abp"}
    good, _ = read_all(source("wfdb", real_data / "exports/wfdb"))
    assert [recording.name for recording in good] == ["041s", "mixedsignals"]


def test_a_record_too_long_to_read_whole_comes_in_pieces(source, read_all, tmp_path, monkeypatch):
    write_record(tmp_path, "long")
    monkeypatch.setattr(limits, "MAX_SAMPLES", 999)
    monkeypatch.setattr(records, "PIECE_FRAMES", 400)
    good, bad = read_all(source("wfdb", tmp_path, polarity="upright"))
    assert ([recording.subject for recording in good], bad) == (["long"] * 3, [])
    np.testing.assert_array_equal(np.concatenate([recording.signals["ppg"] for recording in good]), SIGNALS["ppg"])


@pytest.mark.parametrize(("lost", "gain"), [(20, 1), (970, 2)])
def test_lead_two_is_taken_unless_most_of_it_is_missing(source, tmp_path, lost, gain):
    signals = np.stack([SIGNALS["ppg"], SIGNALS["ecg"], 2 * SIGNALS["ecg"]], axis=1)
    signals[:lost, 1] = np.nan
    storage = {"fmt": ["16"] * 3, "adc_gain": [1.0] * 3, "baseline": [0] * 3, "write_dir": str(tmp_path)}
    wfdb.wrsamp("rec", 125, ["NU", "mV", "mV"], ["PLETH", "II", "V"], p_signal=signals, **storage)
    np.testing.assert_array_equal(source("wfdb", tmp_path).read(0).signals["ecg"][lost:], gain * SIGNALS["ecg"][lost:])


def subjects(source, read_all, folder, **options):
    return [recording.subject for recording in read_all(source("wfdb", folder, **options))[0]]


def test_folders_are_people_and_a_table_overrules_them(source, read_all, tmp_path):
    for place in ("ann/monday/a", "ann/friday/b", "bob/c", "cy/d"):
        write_record(tmp_path / "set" / place.rpartition("/")[0], place[-1])
    assert subjects(source, read_all, tmp_path) == ["ann", "ann", "bob", "cy"]
    (tmp_path / "who.csv").write_text("Record;Patient;Age\na;1;90+\nb.hea;2;>89\nset/bob/c;2;41\n")
    assert subjects(source, read_all, tmp_path) == ["2", "1", "2", "cy"]
    assert [source("wfdb", tmp_path).read(index).labels["age"] for index in range(3)] == [90, 90, 41]


@pytest.mark.parametrize(("rows", "words"), [("other,1\n", "none of the records"), ("a,1\na,2\n", "twice")])
def test_a_table_that_cannot_be_meant_is_refused(source, tmp_path, rows, words):
    write_record(tmp_path, "a")
    (tmp_path / "subjects.csv").write_text("record,subject\n" + rows)
    with pytest.raises(InputError, match=words):
        source("wfdb", tmp_path)


def test_bidmc_has_46_people_with_their_ages(source, read_all, real_data):
    people = {recording.subject: recording.labels for recording in read_all(source("wfdb", real_data / "bidmc"))[0]}
    assert (len(people), people["s15"], max(each.get("age", 0) for each in people.values())) == (46, {}, 90)
    assert sum("age" in each for each in people.values()) == 45


def test_a_header_may_name_the_patient_as_bidmcs_do(source, tmp_path):
    write_record(tmp_path, "bidmc01")
    with (tmp_path / "bidmc01.hea").open("a") as header:
        header.write(
            "#<age>: 90+ <sex>: F <source>: https://physionet.org/physiobank/database/mimic2wdb/matched/s01182/\n"
        )
    recording = source("wfdb", tmp_path).read(0)
    assert (recording.subject, recording.labels) == ("s01182", {"age": 90, "sex": "F"})


def test_a_stay_brings_its_cuff_and_the_cache_follows_the_file_that_holds_it(source, tmp_path):
    simulate(0, 0, 4.0).signals["ppg"].astype("<i2").tofile(tmp_path / "stay.dat")
    (tmp_path / "stay.hea").write_text("stay 1 125/1000 500\nstay.dat 16 1/NU 16 0 0 0 0 Pleth\n")
    keys = set()
    for sbp in (120, 130):
        (tmp_path / "stayn.csv").write_text(f"time,NBPs [mmHg],NBPd [mmHg]\n0,,\n3000,{sbp},80\n")
        opened = source("wfdb", tmp_path)
        assert opened.read(0).cuff[["time", "sbp"]].to_numpy().tolist() == [[3, sbp]]
        keys.add(files_key(opened, ConfigDict({"path": str(tmp_path), "max_examples": 0}), ""))
    assert len(keys) == 2
