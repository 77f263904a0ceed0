import pandas as pd
import pytest

from ppgjax.errors import InputError
from ppgjax.io.cuff import read_cuff

READINGS = [[60, 120, 80], [1800, 135, 85]]


def read(tmp_path, text, start=None, seconds=7200.0):
    (file := tmp_path / "cuff.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
    return read_cuff(file, seconds, start).to_numpy()[:, :3].tolist()


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("time,sbp,dbp|60,120,80|1800,135,85", None),
        ("DIA (mmHg);Pulse;SYS (mmHg);Time [min]|85;70;135;30|80;72;120;1,0", None),
        ("seconds,BP,note|1800,135 / 85 (101),|60,120/80 mmHg,left arm|900,,failed|60,120/80,", None),
        ("60,120/80|1800,135/85", None),
        ("60,120,80|1800,135,85", None),
        ("time,SBP/DBP|1 min,120/80|0.5 h,135/85", None),
        ("time (mm:ss),bp|1:00,120/80|30:00,135/85", None),
        ("elapsed,bp|0:01:00,120/80|0:30:00,135/85", None),
        ("time,bp|08:31,120/80|9:00,135/85", "08:30"),
        ("time,bp|11:46 PM,120/80|12:15 AM,135/85", "23:45:00"),
        ("date,time,bp|2024-04-01,00:15,135/85|2024-03-31,23:46,120/80", "23:45"),
        ("date,time,bp|01/02/2024,08:31,120/80|01/02/2024,09:00,135/85", "08:30"),
        ("time,bp|2024-03-31T10:31:00+02:00,120/80|2024-03-31T11:00:00+02:00,135/85", "2024-03-31 08:30Z"),
    ],
)
def test_tables_as_people_type_them(tmp_path, text, start):
    assert read(tmp_path, text, start) == READINGS


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(READINGS, columns=["time", "sbp", "dbp"]),
        pd.DataFrame(READINGS, columns=["time", "sbp", "dbp"], dtype="float32").set_index("time"),
        {"time": pd.to_timedelta([30, 1], "min"), "bp": ["135/85", "120/80"]},
        {"time": pd.to_datetime(["2024-03-31 08:31", "2024-03-31 09:00"]), "sbp": [120, 135], "dbp": [80, 85]},
        READINGS,
    ],
)
def test_tables_in_memory(table):
    assert read_cuff(table, 7200.0, "08:30").to_numpy()[:, :3].tolist() == READINGS


@pytest.mark.parametrize(
    ("text", "start", "message"),
    [
        ("time,sbp,dbp|60,120,80|90,80,120", None, "row 3.*swapped"),
        ("time,bp|60,1200/80", None, "cannot be 1200"),
        ("time,bp|60,16/10", None, "mmHg"),
        ("time,bp|60,80/80", None, "no pulse"),
        ("time,sbp,dbp|60,120,", None, "DBP is ''"),
        ("time,bp|60,120/80|90,high", None, "'high' is not a pressure"),
        ("time,bp|7201,120/80", None, "outside the recording"),
        ("time,bp|-1,120/80", None, "outside the recording"),
        ("time,bp|,120/80", None, "not a time"),
        ("time,bp|08:29,120/80", "08:30", "outside the recording"),
        ("time,bp|08:31,120/80", None, "--start"),
        ("time,bp|08:31,120/80", "morning", "not a clock time"),
        ("time,bp|2024-03-30 08:31,120/80|2024-03-31 08:40,120/80", "08:30", "outside the recording"),
        ("time,bp|01/02/2024 08:31,120/80|02/02/2024 08:40,120/80", "08:30", "day of each reading"),
        ("time;bp|0;120/80|1.800;120/80", None, "decimals or thousands"),
        ("time (days),bp|0.01,120/80", None, "no unit"),
        ("time,left,right|60,120/80,125/82", None, "keep one"),
        ("hr,sbp,dbp|60,120,80", None, "no column of times"),
        ("time,pulse|60,70", None, "no SBP and DBP"),
        ("time,sbp,dbp", None, "no reading"),
    ],
)
def test_mistakes_are_named(tmp_path, text, start, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, start)


def test_times_that_look_like_minutes_get_a_warning(tmp_path, caplog):
    assert read(tmp_path, "time,bp|0,120/80|30,130/80|60,125/80")[1][0] == 30
    assert "time (min)" in caplog.text
