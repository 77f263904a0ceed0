"""Tables of cuff readings. The recording lasts two hours, and its readings come after 1 and 30 minutes."""

import datetime
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ppgjax
from ppgjax.errors import InputError
from ppgjax.io.cuff import read_cuff

READINGS = [[60, 120, 80], [1800, 135, 85]]
START = "2024-03-14 08:30"


@pytest.fixture
def read(tmp_path):
    def read(text, start=None, columns=None, shown=3):
        (file := tmp_path / "cuff.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return read_cuff(file, 7200.0, start, columns).to_numpy()[:, :shown].tolist()

    return read


@pytest.mark.parametrize(
    ("heading", "first", "second", "start"),
    [
        ("time", "1 min", "0.5 h", None),
        ("time (mm:ss)", "1:00", "30:00", None),
        ("elapsed", "0:01:00", "0:30:00", None),
        ("time", "08:31", "9:00", "08:30"),
        ("time", "0831", "0900", "08:30"),
        ("Uhrzeit", "8h31", "9h00", START),
        ("time", "11:46 PM", "12:15 a.m.", "23:45:00"),
        ("date,time", "2024-03-31,23:46", "2024-04-01,00:15", "23:45"),
        ("date,time", "01/02/2024,08:31", ",09:00", "08:30"),
        ("when", "01/02/2024 23:46", "02/02/2024 00:15", "2024-02-01 23:45"),
        ("when", "01/02/24 23:46", "01/03/24 00:15", "2024-01-02 23:45"),
        ("Fecha", "Thursday 14 March 2024 at 8:31 am", "Thu Mar 14 09:00:00 CET 2024", START),
        ("Datum", "Do. 14. Mrz. 2024 um 08:31", "Donnerstag 14. März 2024 09:00", START),
        ("Date", "mar. 13 août 2024 à 08:31", "13-août-24 09:00", "2024-08-13 08:30"),
        ("Fecha,Hora", "14 de enero de 2024,8:31", "14 ene 2024,9:00", "2024-01-14 08:30"),
        ("Día,Mes,Año,Hora", "14,3,2024,23:46", "15,3,2024,0:15", "2024-03-14 23:45"),
        ("date,time", "14/03/2024,23:46", ",00:15", "2024-03-14 23:45"),
        ("date,time", "3/14/2024 12:00:00 AM,12/30/1899 8:31", "3/14/2024 0:00,12/30/1899 9:00", START),
        ("date,elapsed", "2024-03-14,0:01:00", "2024-03-14,0:30:00", START),
        ("time", "2024-03-31 01:46", "2024-03-31 03:15", pd.Timestamp("2024-03-31 01:45", tz="Europe/Oslo")),
        ("time", "2024-03-31 00:00:30", "2024-03-31 00:29:30", "2024-03-30 23:59:30 Europe/Oslo"),
        ("time,zone", "08:31,Europe/Oslo", "09:00,Europe/Oslo", "2024-07-14 08:30+02:00"),
        ("time (UTC),zone", "2024-03-14 05:31,+03:00", "2024-03-14 06:00,+03:00", START + "+03:00"),
        ("start_time,time_offset", "2024-03-14 05:31,UTC+0300", "2024-03-14 06:00,UTC+0300", START),
        ("start_time,time_offset", "2024-03-14 08:31,UTC+0300", "2024-03-14 09:00,UTC+0300", START),
        ("Datum", "14.03.2024 08.31", "14.03.2024 09.00", START),
        ("日期", "2024年3月14日 8:31", "2024年3月14日 9:00", START),
        ("date,time", "14 Mar,8:31", "14 Mar,9:00", START),
        ("Time (UTC)", "14MAR2024:07:31:00", "14MAR2024:08:00:00", START + "+01:00"),
        ("stamp", "202403140831", "202403140900", START),
        ("Year,Month,Day,Hour,Minute", "2024,3,14,8,31", "2024,3,14,9,0", START),
        ("date,time,AM/PM", "3/14/2024,8:31,PM", "3/14/2024,9:00,PM", "2024-03-14 20:30"),
        ("time", "45365.35486111", "45365.375", START),
        ("time", "0.35486111", "0.375", START),
        ("date,time", "45365,0.35486111", "45365,0.375", START),
        ("time", "1710405060", "1710406800", "2024-03-14 09:30+01:00"),
        ("time", "2024-03-31T01:46+01:00", "2024-03-31T03:15+02:00", "2024-03-31 01:45"),
        ("time", "2024-03-31T10:31:00+02:00", "2024-03-31T11:00:00+02:00", "2024-03-31 08:30Z"),
        ("time,Time Zone", "2024/03/14 09:31,Europe/Oslo", "2024/03/14 10:00,Europe/Oslo", START + "Z"),
        ("created,startDate", "2024-03-14 08:40,2024-03-14 08:31", "2024-03-14 09:10,2024-03-14 09:00", START),
    ],
)
def test_the_forms_of_a_time(read, heading, first, second, start):
    assert read(f"{heading},bp|{first},120/80|{second},135/85", start) == READINGS


@pytest.mark.parametrize(
    "text",
    [
        "time,sbp,dbp|60,120,80|1800,135,85",
        "DIA (mmHg);Pulse;SYS (mmHg);Time [min]|85;70;135;30|80;72;120;1,0",
        "seconds,BP,note|1800,135 / 85 (101),|60,120/80 mmHg,left arm|900,,failed|60,120/80,",
        "time,sys,dia,pulse|s,-,-,bpm|60,120\u00a0mmHg,80,70|1800,135,85,70",
        "Time,Systolic,Diastolic|Mar 13 2024|8:40 AM,150,90|Mar 14 2024|8:31 AM,120,80|9:00 AM,135,85",
        "13.03.2024|Zeit;Sys;Dia|8:40;150;90|14.03.2024|Zeit;Sys;Dia|8:31;120;80|9:00;135;85",
        "Name: Anna|Patient ID: 7|Date: 14.03.2024|Zeit;Sys;Dia;cSys;cDia|8:31;120;80;111;81|9:00;135;85;126;86",
        "Date: 20.03.2024|time,bp|2024-03-14 08:31,120/80|2024-03-14 09:00,135/85",
        "Hora,Presión arterial sistólica,Presión arterial diastólica|8:31,120,80|9:00,135,85",
        "time,sys,dia,unit|60,16.0,10.7,kPa|1800,135,85,mmHg",
        "time sys dia|8:31 AM 120 80|9:00 AM 135 85",
        "60,120/80|1800,135/85",
        "60,120,80|1800,135,85",
        "time sys dia|60 120 80|1800 135 85",
        "time,systolic,diastolic|min,kPa,kPa|1,16.0,10.7|30,18.0,11.3",
        "time,ABPs,ABPd,NBPs [mmHg],NBPd [mmHg]|60,150,70,120,80|1800,160,75,135,85",
        "time,SBP,DBP,NIBP|60,150,70,120/80|1800,160,75,135/85",
        "time,bp|60,120/80|300,---/---|400,0/0|500,2047/2047|600,118/|700,80/120|1800,135/85|Average,128/83",
        "Export|Born;1970-01-01|Height;170||Date;Time;Sys;Dia|14.03.2024;08:31;120;80|14.03.2024;09:00;135;85|"
        "13.03.2024;08:40;150;90|14.03.2024;19:00;151;91|WEIGHT|Date;Time;kg;BMI|14.03.2024;08:45;81;25",
        "x,time,bp|45364,08:40,150/90|45365,08:31,120/80|45365,09:00,135/85|End of export",
        "serial,time,bp|51234,08:31,120/80|51234,09:00,135/85",
        "type,time,value|Diastolic,08:31,80|Systolic,08:31,120|Pulse,08:31,70|Systolic,09:00,135|Diastolic,09:00,85",
    ],
)
def test_layouts(read, text):
    assert read(text, START) == READINGS


def test_the_cells_of_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Export", "of readings"])
    (sheet := book.create_sheet()).append(["Date", "Time", "SYS", "DIA"])
    for day, minute, sbp, dbp in [(14, 31, 120, 80), (13, 40, 150, 90), (14, 60, 135, 85)]:
        sheet.append([datetime.datetime(2024, 3, day), datetime.time(8 + minute // 60, minute % 60), sbp, dbp])
    book.save(tmp_path / "a.xlsx")
    assert read_cuff(tmp_path / "a.xlsx", 7200.0, pd.Timestamp(START)).to_numpy()[:, :3].tolist() == READINGS


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"date": ["2024-03-14"] * 2, "time": pd.to_timedelta(["8:31:00", "9:00:00"])}, [60, 1800]),
        ({"date": ["2024-03-14", "2024-03-15"], "time": pd.to_timedelta(["8:31:00", "0:30:00"])}, [60, 57_600]),
        ({"date": ["2024-03-14"] * 2, "time": pd.to_timedelta([1, 30], "min")}, [60, 1800]),
        ({"date": ["2024-03-14"] * 2, "elapsed": pd.to_timedelta([9, 10], "h")}, [32_400, 36_000]),
        ({"time": [45_300.36, 45_365.375]}, [1800]),
    ],
)
def test_in_a_long_recording_times_of_day_and_excels_days_do_not_pass_for_seconds(columns, expected):
    assert read_cuff({**columns, "bp": ["120/80", "135/85"]}, 72_000.0, START).time.tolist() == expected


def test_a_timedelta_that_fits_as_a_time_of_day_and_as_elapsed_time_is_refused():
    table = {"date": ["2024-03-14"], "time": pd.to_timedelta([20], "min"), "bp": ["120/80"]}
    with pytest.raises(InputError, match="name it 'elapsed'"):
        read_cuff(table, 7200.0, "2024-03-14 00:10")


@pytest.mark.parametrize("text", ["time,bp|60,120/80 (93)", "time,NBPs,NBPd,NBPm,ABPm|60,120,80,93,99"])
def test_the_mean_is_kept(read, text):
    assert read(text, shown=4) == [[60, 120, 80, 93]]


@pytest.mark.parametrize("every", [2, 60, 300])
def test_a_held_value_is_one_reading_unless_it_was_already_showing(read, caplog, every):
    shown = ((t, "110/70" if t < 600 else "120/80" if t < 1800 else "135/85") for t in range(0, 2400, every))
    assert read("time,bp|" + "|".join(f"{t},{bp}" for t, bp in shown)) == [[600, 120, 80], [1800, 135, 85]]
    assert len(caplog.records) == 1
    assert "1 already showing" in caplog.text


def test_two_measurements_may_agree(read):
    assert len(read("time,bp|0,120/80|300,120/80|600,125/80")) == 3
    assert len(read("time,bp" + "|0,120/80|300,120/80|600,125/80" * 2)) == 3


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(READINGS, columns=["time", "sbp", "dbp"]),
        pd.DataFrame(READINGS, columns=["time", "sbp", "dbp"], dtype="float32").set_index("time"),
        {"time": pd.to_timedelta([30, 1], "min"), "bp": ["135/85", "120/80"]},
        {"time": pd.to_datetime(["2024-03-14 08:31", "2024-03-14 09:00"]), "sbp": [120, 135], "dbp": [80, 85]},
        READINGS,
    ],
)
def test_a_recording_takes_a_table_and_keeps_it(table):
    recording = ppgjax.Recording({"ppg": np.zeros(7200)}, 1, cuff=table, start=START)
    assert replace(recording, name="renamed").cuff.to_numpy()[:, :3].tolist() == READINGS
    assert replace(recording, signals={"ppg": np.zeros(100)}).cuff.time.tolist() == [60]
    assert list(replace(recording, cuff=None).cuff) == ["time", "sbp", "dbp", "map"]


@pytest.mark.parametrize(
    ("text", "start", "message"),
    [
        ("time,sbp,dbp|60,80,120", None, "swapped"),
        ("time,bp|60,16/10", None, "kPa"),
        ("time,bp|7201,120/80|-1,121/80|60,0/0", None, "1 failed, 2 outside the recording"),
        ("time,bp|0,120/80|5,130/80|10,125/80", None, r"time \(min\)"),
        ("time,bp|0,120/80|60,130/80|120,125/80", None, r"time \(min\)"),
        ("time,bp|1031,120/80", "10:30", "clock time or seconds"),
        ("time,bp|08:29,120/80", "08:30", "outside the recording"),
        ("time,bp|0831,120/80", None, "--start"),
        ("time,bp|08:31,120/80", "morning", "not a clock time"),
        ("time,bp|08:31,120/80|19:00,121/80|08:40,122/80|19:05,123/80", "08:30", "day of each reading"),
        ("time,bp|2024-03-30 08:31,120/80|2024-03-31 08:40,120/80", "08:30", "--start no date"),
        ("time,bp|01/02/2024 08:31,120/80|02/01/2024 08:40,125/80", "2024-02-01 08:30", "which number is the month"),
        ("date,time,bp|14 marca 2024,08:31,120/80", START, "cannot read dates"),
        ("day,time,bp|Mon,08:31,120/80|Tue,08:40,125/80", "08:30", "year first"),
        ("time,bp|1710405060,120/80", START, "UTC"),
        ("time;bp|0;120/80|1.800;125/80", None, "decimals or thousands"),
        ("time (days),bp|0.01,120/80", None, "not a known unit"),
        ("time,bp|60,120/80|60,125/82", None, "120/80 and 125/82"),
        ("time,Patient ID,bp|60,Anna,120/80|600,Ben,125/82", None, "'Anna', 'Ben'"),
        ("time,ID,bp|60,7,120/80|600,7,125/82|900,8,130/85", None, "several people in 'ID'"),
        ("date,bp|2024-03-15 00:00:00,120/80", "2024-03-14 23:30", "without times"),
        ("User 1|time,sys,dia|60,120,80|User 2|time,sys,dia|600,125,82", None, "'User 1', 'User 2'"),
        ("Patient: Anna|time,sys,dia|60,120,80|Patient: Ben|time,sys,dia|600,125,82", None, "Anna', 'Patient Ben"),
        ("Date: 2024-03-13|time,bp|08:31,120/80", START, "outside the recording"),
        ("x,time,bp|13MAR2024,08:31,120/80", START, "outside the recording"),
        ("x,time,bp|13 de março de 2024,08:31,120/80", START, "cannot read dates"),
        ("time,time offset,bp|2024-03-14 08:31,UTC+0100,120/80", START, "local or in UTC"),
        ("time,AR1 Sys,AR1 Dia,FAP Sys,FAP Dia|60,120,80,121,81", None, "found no cuff"),
        ("time,ART_SBP,ART_DBP|60,120,80", None, "--cuff-columns"),
        ("hr,sbp,dbp|60,120,80", None, "no column of times"),
        ("x,time,bp|45364,08:40,150/90|45365,08:31,120/80", "08:30", "day of each reading"),
        ("x;time;bp|45.364;08:40;150/90|45.365;08:31;120/80", START, "dates such as '45.364'"),
        ("time,60,1800|sbp,120,135|dbp,80,85", None, "transpose it"),
        ("Date,14.03.2024,14.03.2024|Time,08:31,09:00|BP,120/80,135/85", START, "transpose it"),
        ("time,sbp,dbp", None, "no reading"),
    ],
)
def test_what_is_in_doubt_is_refused(read, text, start, message):
    with pytest.raises(InputError, match=message):
        read(text, start)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("time,left,right|60,120/80,125/82|1800,135/85,130/80", "bp=left"),
        ("Title|a,upper,lower,b|60,120,80,1|1800,135,85,2", "time=a,sbp=Upper,dbp=lower"),
        ("time,sys,dia|60,120,80,0,0|1800,135,85,0,0", {"time": "time", "sbp": "sys", "dbp": "dia"}),
        (
            "time,time 2,x,value|8:31,8:40,sys,120|8:31,8:40,dia,80|9:00,9:9,sys,135|9:00,9:9,dia,85",
            "time=time,sbp=sys,dbp=dia",
        ),
        ("7|8,31,120,93,80|9,00,135,101,85", "hour=1,minute=2,sbp=3,dbp=5"),
    ],
)
def test_the_remedy_for_a_layout_in_doubt_works(read, text, columns):
    with pytest.raises(InputError, match="--cuff-columns"):
        read(text, START)
    assert read(text, START, columns) == READINGS
