"""Text in the style of devices and programs. The files are written here; test_exports.py reads real ones."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from ppgjax.errors import InputError

OPENSIGNALS = {
    "sampling rate": 125,
    "column": ["nSeq", "I1", "A1", "A2"],
    "label": ["A1", "A2"],
    "sensor": ["ECG", "BVP"],
}
LABCHART = "Interval=\t0.008 s\nExcelDateTime=\t4.4e+004\t1/3/2021 10:00:00\nTimeFormat=\tStartOfBlock\nDateFormat=\t\n"
SHIMMER = (
    "Shimmer_A1_TimestampSync_Unix_CAL\tShimmer_A1_GSR_Range_CAL\tShimmer_A1_PPG_A13_CAL\tShimmer_A1_PPGtoHR_CAL\t"
)

# A header, and a row with i for its number, s and ms for its time, at for its date, and p, e, a for PPG, ECG, ABP.
TIMED = {
    "empatica": ("1551453301.00\n125.000000", "{p}"),
    "empatica with a date": ("2024-03-01 10:00:00\n125.0", "{p}"),
    "embrace": ("unix_timestamp,bvp", "{unix_ms}000,{p}"),
    "shimmer": (f'"sep=\t"\n{SHIMMER}\nms\tno_units\tmV\tBPM\t', "{unix_ms}.25\t0\t{p}\t-1\t"),
    "shimmer, four rows": (
        "Dev\tDev\tDev\nTimestamp\tAccel X\tPPG\nCAL\tCAL\tCAL\nmSecs\tm/(s^2)\tmVolts",
        "{ms}\t{e}\t{p}",
    ),
    "opensignals": (
        f"# OpenSignals Text File Format\n# {json.dumps({'20:16': OPENSIGNALS})}\n# EndOfHeader",
        "{nibble}\t0\t{e}\t{p}\t",
    ),
    "acqknowledge": (
        "a.acq\n8 msec/sample\n2 channels\nECG100C\nmV\nPPG100C\nVolts\nCH1\tCH2\t\n90000\t90000\t",
        "{e}\t{p}\t",
    ),
    "labchart": (f"{LABCHART}ChannelTitle=\tECG\tPulse\nRange=\t2.000 mV\t10.000 V", "{s}\t{e}\t{p}"),
    "labchart without time": (f"{LABCHART}ChannelTitle=\tECG\tPulse\nRange=\t2.000 mV\t10.000 V", "{e}\t{p}"),
    "labview": (
        "LabVIEW Measurement\t\nDelta_X\t0.008\t\n***End_of_Header***\t\t\nX_Value\tVoltage\tComment",
        "{s}\t{p}",
    ),
    "rdsamp": ("'Elapsed time','II','PLETH'\n'hh:mm:ss.mmm','mV','NU'", "'{at:%M:%S}.{milli:03}',{e},{p}"),
    "rdsamp, spaced": (
        "   Elapsed time\t     II\t  PLETH\n      (seconds)\t   (mV)\t   (NU)",
        "{s:15.3f}\t{e:7}\t{p:7}",
    ),
    "vitaldb": ("Time,SNUADC/ECG_II,SNUADC/PLETH,Solar8000/PLETH_HR,Solar8000/PLETH_SPO2", "{s},{e},{p},{rare},{rare}"),
    "openbci": (
        "%OpenBCI Raw\n%Sample Rate = 125 Hz\nSample Index, Accel Channel 0, Analog Channel 0",
        "{byte}, 0, {p}",
    ),
    "neurokit": (",time,PPG_Raw,PPG_Rate,PPG_Quality,PPG_Peaks", "{i},{s},{p},{a},0.9,0"),
    "muse": ("TimeStamp,RAW_TP9,PPG_Ambient,PPG_IR,Elements", "{at:%Y-%m-%d %H:%M:%S}.{milli:03},{a},{e},{p},"),
    "emotibit": (
        "LocalTimestamp,EmotiBitTimestamp,PacketNumber,DataLength,TypeTag,ProtocolVersion,DataReliability,PG",
        "{unix},{ms}.000,{packet},5,PG,1,100,{p}",
    ),
    "galaxy watch": ("dataReceived,timestamp,ppg,status", "{batch},{unix_ms},{p},0"),
    "maxim": ("timestamp,sample_count,green,acc_x,hr,spo2", "{batch},{byte},{p},{e},70,98"),
    "oximeter": ("Time,SpO2(%),PR(bpm),PI(%),Wave", "{at:%H:%M:%S}.{milli:03},98,{a},{a},{p}"),
    "oximeter, pulse is a rate": ("Time,SPO2,PULSE,Waveform", "{at:%H:%M:%S}.{milli:03},98,{steady},{p}"),
    "phyphox": ('"Time (s)","Luma"', "{s:.9E},{p:.9E}"),
    "oscilloscope": ("Model,DPO2024\nSample Interval,0.008\nRecord Length,1000\n\nTIME,CH1", "{early:.5e},{p}"),
    "arduino": ("Initializing...", "{at:%H:%M:%S}.{milli:03} -> {p}"),
    "arduino, labelled": ("Place your finger", "{at:%H:%M:%S}.{milli:03} -> IR={p}, BPM=71.5, Avg BPM=70"),
    "arduino millis": ("millis,signal", "{ms},{p}"),
    "sensor logger": ("time,seconds_elapsed,ppg", "{unix_ms}000000,{s},{p}"),
    "numpy": ("# time ppg", "{s:.18e} {p:.18e}"),
    "r": ('"","time","ppg"', '"{i}",{s},{p}'),
    "no header": ("", "{s},{p}"),
    "date and time apart": ("Date,Time,Pleth", "{at:%d/%m/%Y},{at:%H:%M:%S}.{milli:03},{p}"),
    "american": ("Time,PPG", "{at:%m/%d/%Y %I:%M:%S}.{milli:03} {at:%p},{p}"),
    "iso with a zone": ("timestamp,ppg", "{at:%Y-%m-%dT%H:%M:%S.%f}+02:00,{p}"),
    "timedelta": ("time,ppg", "0 days 00:00:{s:09.6f},{p}"),
    "excel days": ("time,ppg", "{days:.11f},{p}"),
    "german": ("Messung vom 1.3.2024\n\nZeit [s];Pulswelle;", "{comma};{p},0;"),
    "chinese": ("时间(ms),心电,脉搏波", "{ms},{e},{p}"),
    "rate in the name": ("PPG (125 Hz)", "{p}"),
    "rate in a column": ("subject,fs,ppg", "7,125,{p}"),
    "rate in a remark": ("# device: X1, fs=125\n# gain: 4\nppg", "{p}"),
    "rate beside the samples": ("ppg,sampling_rate", "{p},{once}"),
    "settings above": ("Name,Sample Rate,Gain\nAnna,125,4\n\nECG,PPG", "{e},{p}"),
    "settings and no names": ("Date,2024-03-01\nGain,4", "{s},{p}"),
    "cuff beside": ("time,ppg,SBP,DBP,label", "{s},{p},120,80,rest"),
    "tuples": ("", "({s}, {p})"),
    "whole row quoted": ('"time,ppg"', '"{s},{p}"'),
}
UNTIMED = {
    "sparkfun": ("MAX30105 Basic Readings Example", " R[0] IR[{p}] G[0]"),
    "plotter": ("", "ppg:{p},threshold:550"),
    "pyserial": ("", "b'{p}\\r\\n'"),
    "counter": ("Sample,Value", "{i},{p}"),
    "pandas": (",0", "{i},{p}"),
    "thousands": ("ppg", '"{p:,}.00"'),
    "with units": ("ppg", "{p} mV"),
    "lists": ("", "[{p}]"),
}


def lines(signals, header, row):
    yield from header.splitlines()
    for i, (p, e, a) in enumerate(zip(*(signals[name] for name in ("ppg", "ecg", "abp")), strict=True)):
        s, ms, unix_ms = i / 125, 8 * i, 1_709_287_200_000 + 8 * i
        times = {"s": s, "ms": ms, "milli": ms % 1000, "unix_ms": unix_ms, "unix": unix_ms / 1000, "early": s - 4}
        times |= {"at": datetime(2024, 3, 1, 23, 59, 57) + timedelta(milliseconds=ms), "days": 45352.4 + s / 86400}
        times |= {"batch": unix_ms // 200 * 200, "comma": str(s).replace(".", ",")}
        counts = {"i": i, "nibble": i % 16, "byte": i % 256, "packet": i // 5, "steady": 70 + i // 300 % 2}
        sparse = {"rare": "" if i % 250 else 70 + i % 3, "once": "" if i else 125}
        yield row.format(p=int(p), e=int(e), a=a, **times, **counts, **sparse)


@pytest.mark.parametrize("style", TIMED)
def test_files_that_hold_their_rate(read_text, signals, style):
    recording = read_text(lines(signals, *TIMED[style]))
    assert recording.fs == pytest.approx(125, rel=1e-4)
    np.testing.assert_array_equal(recording.signals["ppg"], signals["ppg"])


@pytest.mark.parametrize("style", UNTIMED)
def test_files_that_do_not(read_text, signals, style):
    with pytest.raises(InputError, match="--fs"):
        read_text(lines(signals, *UNTIMED[style]))
    np.testing.assert_array_equal(read_text(lines(signals, *UNTIMED[style]), 125).signals["ppg"], signals["ppg"])


@pytest.mark.parametrize("form", ["{}", "ppg,{}", "[{}]"])
@pytest.mark.parametrize("separator", [",", ", "])
def test_all_samples_on_one_line(read_text, signals, form, separator):
    recording = read_text([form.format(separator.join(map(str, signals["ppg"])))], 125)
    np.testing.assert_array_equal(recording.signals["ppg"], signals["ppg"])


@pytest.mark.parametrize("negative", ["({})", "{}-", "−{}"])
def test_negative_numbers_as_spreadsheets_show_them(read_text, signals, negative):
    values = signals["ppg"] - 2400
    recording = read_text([negative.format(-x) if x < 0 else str(x) for x in values], 125)
    np.testing.assert_array_equal(recording.signals["ppg"], values)


@pytest.mark.parametrize("first", [999, 1400])
def test_marks_of_thousands_show_where_values_cross_a_thousand(read_text, first):
    values = np.rint(1200 + (first - 1200) * np.cos(np.arange(900) / 9) - (np.arange(900) > 700) * 100)
    recording = read_text(["ppg;note", *(f"{x:,.0f};" for x in values)], 125, polarity="upright")
    np.testing.assert_array_equal(recording.signals["ppg"], values)


@pytest.mark.parametrize("size", [2, 5, 25])
def test_a_packet_of_samples_a_row(read_text, signals, size):
    rows = [",".join(map(str, [8 * size * i, *packet])) for i, packet in enumerate(signals["ppg"].reshape(-1, size))]
    recording = read_text([",".join(["time [ms]", *(f"ppg{n}" for n in range(size))]), *rows])
    assert recording.fs == 125
    np.testing.assert_array_equal(recording.signals["ppg"], signals["ppg"])


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("left,right", "{p},{a}", "cannot tell which of 'left', 'right'.*--ppg"),
        ("time,ECG", "{s},{e}", "found no PPG among.*--ppg"),
        ("time,HR,SpO2", "{i},{a},98", "found no PPG"),
        ("time,type,value", "{s},PPG,{p}\n{s},ECG,{e}", "alternate"),
        ("", '{{"t": {s}, "ppg": {p}}}', "JSON"),
        ("ppg_0,ppg_1,ppg_2,ppg_3,time [s]", "{p},{p},{p},{p},{i}", "1 Hz"),
    ],
)
def test_what_cannot_be_told_is_refused(read_text, signals, header, row, message):
    with pytest.raises(InputError, match=message):
        read_text(lines(signals, header, row), None if "time" in header else 125)
