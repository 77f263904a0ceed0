"""Binary formats, each written by its own library."""

import gzip

import edfio
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import wfdb

import ppgjax


def hdf5(path, s):
    with h5py.File(path, "w") as file:
        file.attrs["sampling_rate"] = 125
        for name, x in s.items():
            file.create_dataset(f"signals/{name}", data=x, compression="gzip")


def mat73(path, s):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, x in {**s, "Fs": 125.0}.items():
            file[name] = np.atleast_2d(x)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def edf(path, s):
    span = {"physical_range": (-2048, 2048)}
    ppg = edfio.EdfSignal(s["ppg"], 125, label="Pleth", physical_range=(-32768, 32767))
    ecg = edfio.EdfSignal(s["ecg"], 125, label="ECG II", **span)
    edfio.Edf([ecg, ppg, edfio.EdfSignal(s["abp"], 125, label="ART", **span)]).write(path)


def workbook(path, s):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"note": ["left hand"], "age": [40]}).to_excel(book, sheet_name="About")
        times = pd.date_range("2024-03-01", periods=len(s["ppg"]), freq="8ms")
        pd.DataFrame({"Time": times, **s}).to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)


def record(path, s):
    counts = np.column_stack([s["ecg"], s["ppg"], 16 * s["abp"]]).astype(int)
    storage = {"fmt": ["16"] * 3, "adc_gain": [1.0, 1.0, 16.0], "baseline": [0] * 3, "write_dir": str(path.parent)}
    wfdb.wrsamp(path.stem, 125, ["mV", "NU", "mmHg"], ["II", "PLETH", "ABP"], d_signal=counts, **storage)


def matrix(s):
    return np.column_stack(list(s.values()))


WRITERS = {
    "a.npz": lambda path, s: np.savez_compressed(path, fs=125, **s),
    "timed.npz": lambda path, s: np.savez(path, t=np.arange(500) / 125, **s),
    "labelled.npz": lambda path, s: np.savez(path, data=matrix(s).T, channels=list(s), sfreq=125),
    "fields.npy": lambda path, s: np.save(path, pd.DataFrame({"ms": 8 * np.arange(500), **s}).to_records()),
    "a.mat": lambda path, s: scipy.io.savemat(path, {"Fs": 125, **s}, do_compression=True),
    "struct.mat": lambda path, s: scipy.io.savemat(path, {"data": {k: {"v": x, "fs": 125} for k, x in s.items()}}),
    "biopac.mat": lambda path, s: scipy.io.savemat(
        path, {"data": matrix(s), "labels": list(s), "isi": 8, "isi_units": "ms"}
    ),
    "v73.mat": mat73,
    "a.h5": hdf5,
    "a.edf": edf,
    "a.xlsx": workbook,
    "a.hea": record,
    "a.dat": record,
}


def assert_same(recording, signals):
    assert (recording.fs, set(recording.signals)) == (125, set(signals))
    for name, x in signals.items():
        np.testing.assert_allclose(recording.signals[name], x, atol=0.04)  # EDF stores 16 bits.


@pytest.mark.parametrize("name", WRITERS)
def test_signals_and_rate_come_back(tmp_path, signals, name):
    WRITERS[name](tmp_path / name, signals)
    assert_same(ppgjax.read(tmp_path / name), signals)


@pytest.mark.parametrize("name", ["a.mat", "a.edf", "fields.npy"])
def test_gzipped_and_misnamed(tmp_path, signals, name):
    WRITERS[name](tmp_path / name, signals)
    (tmp_path / "a.csv").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
    assert_same(ppgjax.read(tmp_path / "a.csv"), signals)


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.h5", "a.xlsx", "fields.npy"])
def test_a_file_cut_short_is_named(tmp_path, signals, name):
    WRITERS[name](path := tmp_path / name, signals)
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(ppgjax.InputError, match=f"{name}: damaged or cut short"):
        ppgjax.read(path)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_unnamed_signals_are_told_apart_by_shape_with_a_warning(tmp_path, signals, turn, caplog):
    np.save(tmp_path / "a.npy", turn(matrix(signals)[:, ::-1]))
    assert_same(ppgjax.read(tmp_path / "a.npy", 125), signals)
    assert "by shape alone" in caplog.text


def test_channels_are_chosen_by_name_or_number(tmp_path, signals):
    np.savez(path := tmp_path / "a.npz", Finger=signals["ppg"], chest=signals["ecg"], PA=signals["abp"])
    assert_same(ppgjax.read(path, 125, ppg="finger", ecg=2, abp="PA"), signals)
    with pytest.raises(ppgjax.InputError, match="no channel 'toe'; choose from 'Finger', 'chest', 'PA'"):
        ppgjax.read(path, 125, ppg="toe")
    with pytest.raises(ppgjax.InputError, match="different channels"):
        ppgjax.read(path, 125, ppg=1, ecg="Finger")


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
def test_an_interrupted_recording_has_a_gap(tmp_path, signals, kind):
    ppg = getattr(edfio, f"{kind}Signal")(signals["ppg"], 125, label="PPG")
    data = getattr(edfio, kind)([ppg], annotations=[]).to_bytes()
    (tmp_path / "a").write_bytes(data.replace(b"DF+C", b"DF+D").replace(b"+3\x14\x14", b"+5\x14\x14"))
    expected = np.insert(signals["ppg"], 375, np.full(250, np.nan))
    np.testing.assert_allclose(ppgjax.read(tmp_path / "a").signals["ppg"], expected, atol=0.04)


def test_sheets_of_several_people_need_a_choice(tmp_path, signals):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        for name, offset in (("Anna", 0), ("Ben", 5)):
            pd.DataFrame({"ppg": signals["ppg"] + offset}).to_excel(book, sheet_name=name, index=False)
    with pytest.raises(ppgjax.InputError, match="which of 'Anna/ppg', 'Ben/ppg'"):
        ppgjax.read(path, 125)
    np.testing.assert_array_equal(ppgjax.read(path, 125, ppg="ben").signals["ppg"], signals["ppg"] + 5)


def test_kilopascals_become_mmhg(tmp_path, signals):
    np.savez(tmp_path / "a.npz", ppg=signals["ppg"], abp_kPa=signals["abp"] * 0.133322)
    np.testing.assert_allclose(ppgjax.read(tmp_path / "a.npz", 125).signals["abp"], signals["abp"], rtol=1e-5)


def test_a_faster_channel_is_resampled_without_a_shift(tmp_path, signals):
    np.savez(tmp_path / "a.npz", ppg=signals["ppg"], ppg_fs=125, ecg=np.sin(np.arange(2000) / 50), ecg_fs=500)
    ecg = ppgjax.read(tmp_path / "a.npz").signals["ecg"]
    np.testing.assert_allclose(ecg, np.sin(np.arange(500) * 4 / 50), atol=0.01)


@pytest.mark.parametrize(
    ("stored", "polarity", "inverted"),
    [(1, "auto", False), (-1, "auto", True), (-1, "upright", False), (1, "inverted", True)],
)
def test_polarity_is_found_or_overruled(tmp_path, signals, stored, polarity, inverted):
    np.save(tmp_path / "a.npy", stored * signals["ppg"])
    recording = ppgjax.read(tmp_path / "a.npy", 125, polarity=polarity)
    assert recording.inverted == inverted
    np.testing.assert_array_equal(recording.signals["ppg"], (-stored if inverted else stored) * signals["ppg"])


def test_a_video_has_no_channels_to_choose_from(tmp_path):
    with pytest.raises(ppgjax.InputError, match="leave out --ppg"):
        ppgjax.read(tmp_path / "face.MP4", ppg="green")
