"""What a monitor's record holds besides its waves: a cuff, a start, and VitalDB's published faults."""

import datetime
import gzip
import json
import struct

import edfio
import numpy as np
import pytest
import wfdb

import ppgjax
from ppgjax.cli import main
from ppgjax.io.readers import nibp, records

NAN = np.nan
READINGS = [[8, 120, 80, 93], [18, 135, 85, 101]]
UNIX = 1_710_405_000.0  # 2024-03-14 08:30 UTC
START = datetime.datetime(2024, 3, 14, 8, 30)


def shown(seconds, before=(110, 70, 83)):
    """What the monitor shows at these times."""
    return np.array([before, *(reading[1:] for reading in READINGS)], float)[np.searchsorted([8, 18], seconds, "right")]


def assert_readings(recording, expected=READINGS):
    np.testing.assert_allclose(recording.cuff.to_numpy(), np.reshape(expected, (-1, 4)), atol=0.02)


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("NIBP_SBP,NIBP_DBP,NIBP_MBP", "{:g},{:g},{:g}"),
        ("NBP", "{:g}/{:g} ({:g})"),
    ],
)
@pytest.mark.parametrize("every", [1, 250, 1250], ids=["held", "resent", "once"])
def test_a_tables_cuff_keeps_its_time_across_a_gap(read_text, pulse, names, cells, every):
    rows = [
        f"{i / 125},{x:.0f},{cells.format(*pressures) if i % every == 1000 % every else ''}"
        for i, (x, pressures) in enumerate(zip(pulse, shown(np.arange(2500) / 125), strict=True))
        if not 1500 <= i < 1700
    ]
    assert_readings(read_text([f"time,ppg,{names}", *rows]))


@pytest.mark.parametrize("names", ["ART_SBP,ART_DBP,ART_MBP,other", "SBP,DBP,MAP,ABP", "SBP,DBP,MAP,other"])
def test_a_lines_numbers_are_no_cuff(read_text, pulse, names):
    pressures = shown(np.arange(2500) / 125, (0, 0, 0))
    rows = (",".join(map(str, [x, *three, x / 20])) for x, three in zip(pulse, pressures, strict=True))
    assert_readings(read_text([f"ppg,{names}", *rows], 125), READINGS if names == "SBP,DBP,MAP,other" else [])


def test_a_table_with_its_newest_row_first(read_text, pulse, monkeypatch):
    rows = [f"{i / 125},{pulse[i]:.0f},{s},{d},{m}" for i, (s, d, m) in enumerate(shown(np.arange(2500) / 125))]
    monkeypatch.setattr(nibp, "_MANY_SAMPLES", 1000)
    assert_readings(read_text(["time,ppg,NBPs,NBPd,NBPm", *reversed(rows)]))


def test_a_cuff_without_a_time_is_reported(tmp_path, pulse):
    np.savez(tmp_path / "a.npz", ppg=pulse, fs=125, cuff_sbp=[120, 135], cuff_dbp=[80, 85])
    assert_readings(recording := ppgjax.read(tmp_path / "a.npz"), [])
    assert "--cuff" in recording.warnings[0]


def test_edf(tmp_path, pulse):
    slow = zip(["NBP Sys", "NBP Dias", "NBP Mean"], shown(np.arange(20), (0, 0, 0)).T, strict=True)
    signals = [edfio.EdfSignal(pulse, 125, label="Pleth"), *(edfio.EdfSignal(x, 1, label=name) for name, x in slow)]
    edfio.Edf(signals, recording=edfio.Recording(startdate=START.date()), starttime=START.time()).write(tmp_path / "a")
    assert_readings(recording := ppgjax.read(tmp_path / "a"))
    assert recording.start == START


def write_record(folder, name, fs, signals, start):
    count, table = len(signals), np.column_stack(list(signals.values()))
    scales = {"fmt": ["16"] * count, "adc_gain": [1.0] * count, "baseline": [0] * count}
    wfdb.wrsamp(name, fs, ["NU"] * count, list(signals), table, base_datetime=start, write_dir=str(folder), **scales)


def test_mimic_iii_whose_numerics_start_earlier(tmp_path, pulse, monkeypatch):
    write_record(tmp_path, "a", 125, {"PLETH": pulse}, START)
    cuff = dict(zip(["NBPSys", "NBP Dias", "NBPMean"], shown(np.arange(-60, 20)).T, strict=True))
    write_record(tmp_path, "an", 1, {"ABPSys": np.full(80, 150.0), **cuff}, START - datetime.timedelta(minutes=1))
    assert_readings(recording := ppgjax.read(tmp_path / "a"))
    assert recording.start == START
    monkeypatch.setattr(records, "PIECE_FRAMES", 1250)
    assert_readings(piece := ppgjax.read(tmp_path / "a", piece=1), [[8, 135, 85, 101]])
    assert piece.start == START + datetime.timedelta(seconds=10)


def test_a_reading_is_new_if_the_numerics_had_long_been_empty(tmp_path, pulse):
    write_record(tmp_path, "a", 125, {"PLETH": pulse}, START)
    held = np.where(np.arange(-60, 20) < 1, NAN, 120.0)
    write_record(tmp_path, "an", 1, {"NBPSys": held, "NBPDias": held - 40}, START - datetime.timedelta(minutes=1))
    assert_readings(ppgjax.read(tmp_path / "a"), [[1, 120, 80, NAN]])


def test_mimic_iv_counts_ticks(tmp_path, pulse, capsys):
    write_record(tmp_path, "a", 125, {"Pleth": pulse}, START)
    (header := tmp_path / "a.hea").write_text(header.read_text().replace(" 125 ", " 125/1000 "))
    rows = ["500,70,,,", "3000,,70,83,110", "6000,,70,83,110", "7000,,,,118", "8000,,80,93,120", "12000,71,80,93,120"]
    rows = [
        '"time","HR [bpm]","NBPd [mmHg]","NBPm [mmHg]","NBPs [mmHg]"',
        *rows,
        "15000,,80,93,120",
        "18000,,85,101,135",
    ]
    (tmp_path / "an.csv.gz").write_bytes(gzip.compress("\n".join(rows).encode()))
    assert_readings(ppgjax.read(header))
    assert main(["inspect", str(header), "--json", "--plot", str(tmp_path / "a.svg")]) == 0
    assert json.loads(capsys.readouterr().out)["cuff_readings"] == 2
    assert "Cuff, mmHg" in (tmp_path / "a.svg").read_text()
    (tmp_path / "an.csv.gz").write_bytes(gzip.compress("\n".join(rows).encode())[:-20])
    assert "The cuff was left out" in ppgjax.read(header).warnings[0]


def test_a_real_stay(real_data):
    recording = ppgjax.read(real_data / "icu-cuff/p10039708/85583557/85583557.hea")
    assert recording.cuff.round().to_numpy().tolist() == [[886, 98, 28, 48], [2884, 109, 60, 73], [6090, 119, 65, 81]]


def blocks_of(x, shift=0.0):
    return [{"dt": UNIX + shift + n / 5, "val": block} for n, block in enumerate(x.astype(np.float32).reshape(-1, 25))]


def vital(path, blocks, packed=False):
    """Have the authors' package write a PPG and a cuff, and return the bytes unpacked."""
    import vitaldb

    file = vitaldb.VitalFile()
    file.dtstart, file.dtend, file.dgmt = UNIX, UNIX + 20, -540
    file.add_track("SNUADC/PLETH", blocks, srate=125)
    for n, (name, values) in enumerate(zip(["SBP", "DBP", "MBP"], shown(np.arange(0, 20, 2)).T, strict=True)):
        file.add_track(
            f"Solar8000/NIBP_{name}", [{"dt": UNIX + 2 * i + n / 99, "val": x} for i, x in enumerate(values)]
        )
        file.add_track(f"Solar8000/ART_{name}", [{"dt": UNIX + 9, "val": 150.0 - 40 * n}])
    file.to_vital(str(path), compresslevel=1, packed=packed)
    return gzip.decompress(path.read_bytes())


@pytest.mark.parametrize("packed", [False, True])
def test_vital_has_its_cuff_and_its_start(tmp_path, pulse, packed):
    vital(tmp_path / "a.vital", blocks_of(-pulse), packed)
    assert_readings(recording := ppgjax.read(tmp_path / "a.vital"))
    assert (str(recording.start), recording.inverted, recording.warnings) == ("2024-03-14 17:30:00+09:00", True, ())


@pytest.mark.parametrize("every", [1, 2, 6])
def test_blocks_that_are_stored_twice_are_read_once(tmp_path, pulse, every):
    vital(tmp_path / "a.vital", blocks_of(pulse) + blocks_of(pulse)[::every])
    recording = ppgjax.read(tmp_path / "a.vital")
    np.testing.assert_array_equal(recording.signals["ppg"], pulse)
    assert (recording.fs, len(recording.warnings)) == (125, 1)


@pytest.mark.parametrize("shift", [0.0, 0.07])
@pytest.mark.parametrize("stop", [42, 80])
def test_two_streams_in_one_track_become_a_gap(tmp_path, pulse, shift, stop):
    vital(tmp_path / "a.vital", blocks_of(pulse) + blocks_of(pulse[::-1], shift)[40:stop])
    recording = ppgjax.read(tmp_path / "a.vital")
    x = recording.signals["ppg"]
    assert np.isnan(x[1000 : 25 * stop]).all()
    np.testing.assert_array_equal(
        np.delete(x, np.r_[1000 : 25 * stop + 25]), np.delete(pulse, np.r_[1000 : 25 * stop + 25])
    )
    assert (recording.fs, len(recording.warnings)) == (125, 1)


def test_a_track_that_is_declared_again_keeps_its_samples(tmp_path, pulse):
    first, second = (vital(tmp_path / "a.vital", part) for part in (blocks_of(pulse)[:80], blocks_of(pulse)[80:]))
    (tmp_path / "a.vital").write_bytes(gzip.compress(first + second[10 + struct.unpack_from("<H", second, 8)[0] :]))
    np.testing.assert_array_equal((recording := ppgjax.read(tmp_path / "a.vital")).signals["ppg"], pulse)
    assert_readings(recording)


@pytest.mark.parametrize("cut", [lambda x: gzip.compress(x)[:-2000], lambda x: gzip.compress(x[:-5001])])
def test_a_file_cut_short_says_so(tmp_path, pulse, cut):
    pulse = np.tile(pulse, 4) + np.arange(10_000) // 70
    (path := tmp_path / "a.vital").write_bytes(cut(vital(tmp_path / "whole", blocks_of(pulse))))
    recording = ppgjax.read(path, polarity="upright")
    np.testing.assert_array_equal(recording.signals["ppg"], pulse[: len(recording)])
    assert "cut short" in recording.warnings[0]
