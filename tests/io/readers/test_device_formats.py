"""Devices with a format of their own. The files are written here, after the makers' documents and readers."""

import gzip
import json
import struct
import sys

import h5py
import numpy as np
import pytest

import ppgjax
from ppgjax.errors import InputError
from ppgjax.io.readers.devices.stamps import steadied


def assert_read(recording, ppg, fs):
    assert recording.fs == pytest.approx(fs, rel=2e-3)
    np.testing.assert_array_equal(recording.signals["ppg"], ppg)


def with_gap(x, start, stop):
    return np.r_[x[:start], np.full(stop - start, np.nan), x[stop:]]


@pytest.mark.parametrize("batch", [1, 6, 32])
@pytest.mark.parametrize("late_s", [0.001, 0.02])
def test_late_stamps_become_steady_but_keep_a_loss(batch, late_s):
    times = np.arange(6400) / 63.9
    delays = np.repeat(np.random.default_rng(0).exponential(late_s, 6400), batch)[:6400]
    kept = np.r_[:3072, 3168:6400]
    found = steadied((times + delays)[kept])
    np.testing.assert_allclose(found - found[0], times[kept], atol=0.012)
    assert np.sum(np.diff(found) > 0.016) == 1


@pytest.mark.parametrize("first_tick", [1000, 86_400 * 400 - 2000], ids=["by day", "over midnight"])
@pytest.mark.parametrize("trigger", ["on the sample", "between samples", "at a sample's tick"])
def test_cmrr(read_text, pulse, first_tick, trigger):
    lines = ["LogVersion  = EJA_1", "LogDataType = PULS", "", "ACQ_TIME_TICS  CHANNEL  VALUE  SIGNAL", ""]
    for i, value in enumerate(pulse):
        tick = (first_tick + 2 * i) % (86_400 * 400)
        lines.append(f"  {tick:9}  PULS  {value:.0f} ")
        if i % 100 == 5 and trigger == "on the sample":
            lines[-1] += " PULS_TRIGGER"
        elif i % 100 == 5:
            lines.append(f"  {tick + (trigger == 'between samples'):9}  PULS  2048  PULS_TRIGGER")
    assert_read(read_text([*lines, "SampleTime  = 2"]), pulse, 200)


def test_ticks_without_a_column_of_channels(read_text, pulse):
    assert_read(read_text(["Time_tics PULS Signal", *(f"{8 * i} {x:.0f} 0" for i, x in enumerate(pulse))]), pulse, 50)


def pmu(pulse, remark="", start=1000, elapsed=50_010):
    samples = " ".join(f"{x:.0f}" + " 5000" * (i % 90 == 0) + " 6000" * (i % 90 == 9) for i, x in enumerate(pulse))
    ending = "5002\nACQ FINISHED 12\n 6002 " * bool(remark)
    footer = f"ECG  Freq Per: 0 0\nLogStartMDHTime:  {start}\nLogStopMDHTime:   {(start + elapsed) % 86_400_000}\n6003"
    return [f"1 2 40 280 {remark}{samples} {ending}5003", footer]


@pytest.mark.parametrize(
    ("details", "fs"),
    [
        ({}, 50),
        ({"start": 86_399_000}, 50),
        ({"remark": "5002 Logging PULSE signal: PULS_SAMPLES_PER_SECOND = 50; 6002 ", "elapsed": 0}, 50),
        ({"remark": "0 5002 LOGVERSION_PULS   3 6002 ", "elapsed": 6255}, 400),
    ],
)
def test_pmu(read_text, pulse, details, fs):
    assert_read(read_text(pmu(pulse, **details), name="renamed.txt"), pulse, fs)


def test_a_pmu_log_whose_footer_disagrees_gets_a_warning(read_text, pulse, caplog):
    assert read_text(pmu(pulse, elapsed=55_000)).fs == pytest.approx(2500 / 55, abs=0.001)
    assert "some may be lost" in caplog.text


def test_other_siemens_logs_are_no_ppg(read_text, pulse):
    with pytest.raises(InputError, match=r"log of RESP.*\.puls"):
        read_text(pmu(pulse), name="a.resp")
    with pytest.raises(InputError, match=r"_PULS\.log"):
        read_text(["LogDataType = RESP", *(f"{8 * i} RESP {x:.0f}" for i, x in enumerate(pulse))])


def test_bids_inherits_from_the_top_of_the_data_set(tmp_path, pulse):
    (folder := tmp_path / "sub-01" / "func").mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text("{}")
    (tmp_path / "task-rest_physio.json").write_text('{"SamplingFrequency": 50, "Columns": ["cardiac", "respiratory"]}')
    (tmp_path / "task-other_physio.json").write_text('{"SamplingFrequency": 1, "Columns": []}')
    path = folder / "sub-01_task-rest_physio.tsv.gz"
    path.write_bytes(gzip.compress("".join(f"{x}\t{3 * x}\n" for x in pulse).encode()))
    assert_read(ppgjax.read(path), pulse, 50)
    (own := folder / "sub-01_task-rest_physio.json").write_text('{"SamplingFrequency": 125}')
    assert_read(ppgjax.read(path), pulse, 125)
    for damaged, message in (('{"Columns": ["cardiac"]}', "2 columns but names for 1"), ("{", "must be JSON")):
        own.write_text(damaged)
        with pytest.raises(InputError, match=message):
            ppgjax.read(path)


def test_a_bids_column_called_cardiac_may_be_an_ecg(tmp_path, read_text, signals, caplog):
    (tmp_path / "a_physio.json").write_text('{"SamplingFrequency": 125, "Columns": ["cardiac"]}')
    read_text(map(str, signals["ecg"]), name="a_physio.tsv")
    assert "not an ECG" in caplog.text


def test_opensignals_text_of_two_devices(read_text, pulse):
    common = {"sampling rate": 125, "column": ["nSeq", "DI", "CH1"]}
    devices = {
        "B": common | {"position": 1, "label": ["finger"], "sensor": ["SpO2.FING"]},
        "A": common | {"position": 0, "label": ["CH1"], "sensor": ["RAW"]},
    }
    rows = (f"{i}\t0\t{i % 7}\t{i}\t0\t{x:.0f}\t" for i, x in enumerate(pulse))
    header = ["# OpenSignals Text File Format. Version 1", f"# {json.dumps(devices)}", "# EndOfHeader"]
    assert_read(read_text([*header, *rows]), pulse, 125)


def test_opensignals_hdf5_with_lost_frames(tmp_path, pulse):
    kept = np.r_[:1000, 1100:2500]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        (device := file.create_group("00:07")).attrs["sampling rate"] = 125
        device["raw/nSeq"], device["support/level_10/channel_1/mean"] = kept[:, None], pulse[::10, None]
        for number, (sensor, x) in enumerate({"ECG": np.arange(2500) % 9, "BVP": pulse}.items(), 1):
            device[f"raw/channel_{number}"] = x[kept, None]
            device[f"raw/channel_{number}"].attrs.update(label=f"CH{number}", sensor=np.bytes_(sensor))
    assert_read(recording := ppgjax.read(tmp_path / "a.h5"), with_gap(pulse, 1000, 1100), 125)
    assert "ecg" in recording.signals


@pytest.mark.parametrize("fs", [25, 100])
def test_emotibit_polled_ten_times_a_second(read_text, pulse, fs):
    polls = np.arange(1, 25_000 // fs) * 100 + np.random.default_rng(0).integers(0, 8, 25_000 // fs - 1)
    lines, ends = [], np.r_[0, polls * fs // 1000]
    for n, (ms, start, stop) in enumerate(zip(polls, ends[:-1], ends[1:], strict=True)):
        values = ",".join(f"{x:.0f}" for x in pulse[start:stop])
        lines += [f"{ms},{n},{stop - start},PG,1,100,{values}"] * (not 100 <= n < 110)
        lines += [f"{ms},{n},{stop - start},PI,1,100{',5' * (stop - start)}", f"{ms},{n},1,B%,1,100,90"]
    recording = read_text([*lines, "99999,1,3,PG,1,100,1"])
    assert_read(recording, with_gap(pulse[: ends[-1]], ends[100], ends[110]), fs)


@pytest.mark.parametrize(
    ("kind", "data"), [("PPG", '"{clear},{p},0"'), ("OPTICS", "0,0,0,0,{p},0,0,0,0,0,{clear},0,0,0,0,0")]
)
def test_muse_packets_leave_ambient_light_out(read_text, pulse, kind, data):
    lines = ["Timestamp,PacketType,Data"]
    for i, x in enumerate(pulse):
        stamp = 1_700_000_000_000_000 + 15_625 * i
        lines += [f"{stamp},{kind},{data.format(p=x, clear=np.sin(i / 9))}", f'{stamp},EEG,"1,2,3,4"']
    assert_read(read_text(lines), pulse, 64)


def test_muses_first_slot_is_taken_if_it_alone_has_the_pulse(read_text, pulse):
    noise = np.random.default_rng(0).normal(500, 9, len(pulse)).round()
    rows = (f'{15_625 * i},PPG,"{x},{y},0"' for i, (x, y) in enumerate(zip(pulse, noise, strict=True)))
    assert_read(read_text(["Timestamp,PacketType,Data", *rows]), pulse, 64)


def test_mind_monitor(read_text, pulse):
    lines = ["TimeStamp,Delta_TP9,RAW_TP9,Optics1,Optics11,Battery,Elements"]
    for i, x in enumerate(pulse):
        stamp = f"2024-03-01 10:00:{(i // 12 + 1) * 12 / 256 + i % 5 / 1000:06.3f}"
        lines += [f"{stamp},0.5,800,{x},{np.sin(i / 40):.2f},90"] + [f"{stamp},,,,,,/muse/elements/blink"] * (
            i % 99 < 1
        )
    assert_read(read_text(lines), pulse, 256)


def xdf(streams):
    """Each stream is a name, a type, a nominal rate, stamps and values."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    data = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, kind, fs, stamps, values) in enumerate(streams, 1):
        about = {"name": name, "type": kind, "channel_count": 1, "nominal_srate": fs, "channel_format": "double64"}
        header = f"<info>{''.join(f'<{tag}>{text}</{tag}>' for tag, text in about.items())}<desc/></info>"
        samples = b"".join(struct.pack("<Bdd", 8, *sample) for sample in zip(stamps, values, strict=True))
        data += chunk(2, struct.pack("<I", number) + header.encode())
        data += chunk(3, struct.pack("<IBI", number, 4, len(values)) + samples)
    return data


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_xdf_streams_are_lined_up_by_their_stamps(tmp_path, pulse, pack):
    kept, ecg_times = np.r_[:1000, 1100:2500], 503 + np.arange(9000) / 499
    stamps = 500 + kept / 125 + np.repeat(np.random.default_rng(0).normal(0, 0.004, 240), 10)
    streams = [("Chest", "ECG", 500, ecg_times, np.sin(ecg_times)), ("Ring", "PPG", 125, stamps, pulse[kept])]
    (tmp_path / "a.xdf").write_bytes(pack(xdf(streams)))
    assert_read(recording := ppgjax.read(tmp_path / "a.xdf"), with_gap(pulse, 1000, 1100), 125)
    assert np.isnan(recording.signals["ecg"][:370]).all()
    np.testing.assert_allclose(recording.signals["ecg"][380:], np.sin(500 + np.arange(380, 2500) / 125), atol=0.003)


def test_a_damaged_xdf_file_gets_a_warning(tmp_path, pulse, caplog):
    (tmp_path / "a.xdf").write_bytes(xdf([(n, n, 125, np.arange(2500) / 125, pulse) for n in ("PPG", "ECG")])[:-999])
    assert_read(ppgjax.read(tmp_path / "a.xdf"), pulse, 125)
    assert "may be damaged" in caplog.text


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyxdf", None)
    (tmp_path / "a.xdf").write_bytes(xdf([]))
    with pytest.raises(InputError, match=r"needs pyxdf.*ppgjax\[devices\]"):
        ppgjax.read(tmp_path / "a.xdf")


@pytest.mark.parametrize("packed", [False, True])
def test_vital(tmp_path, pulse, packed):
    import vitaldb

    file = vitaldb.VitalFile()
    file.dtstart, file.dtend = 1.7e9, 1.7e9 + 20
    counts = pulse.astype(np.int16).reshape(20, 125)
    blocks = [{"dt": 1.7e9 + second, "val": counts[second]} for second in range(20) if second != 8]
    track = file.add_track("Monitor/PLETH", blocks, srate=125)
    track.fmt, track.gain, track.offset = 5, 0.5, 3.0
    file.add_track("Monitor/ART", [{"dt": 1.7e9 + 2, "val": np.full(9000, 90, np.float32)}], srate=500, unit="mmHg")
    file.add_track("Monitor/PLETH_HR", [{"dt": 1.7e9, "val": 70.0}])
    file.to_vital(str(tmp_path / "a.vital"), packed=packed)
    assert_read(recording := ppgjax.read(tmp_path / "a.vital"), with_gap(pulse / 2 + 3, 1000, 1125), 125)
    assert np.isnan(recording.signals["abp"][:249]).all()
    np.testing.assert_allclose(recording.signals["abp"][251:], 90)


@pytest.mark.parametrize("kept", [100, 50_000])
def test_an_acqknowledge_file_cut_short_is_refused(real_data, tmp_path, kept):
    (tmp_path / "a.acq").write_bytes((real_data / "field" / "biopac.acq").read_bytes()[:kept])
    with pytest.raises(InputError, match="cut short"):
        ppgjax.read(tmp_path / "a.acq")
