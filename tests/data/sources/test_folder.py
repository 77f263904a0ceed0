import numpy as np
import pandas as pd
import pytest

from ppgjax import Recording
from ppgjax.data.simulator import simulate
from ppgjax.data.sources.label_table import read_rows
from ppgjax.data.sources.memory import Memory
from ppgjax.errors import InputError

PPG = simulate(0, 0, 6.0).signals["ppg"]


@pytest.fixture
def folder(source, tmp_path):
    """Opens a folder of a.csv, b.csv and more/c.csv under the given table."""
    (tmp_path / "more").mkdir()
    for name in ("a", "b", "more/c"):
        np.savetxt(tmp_path / f"{name}.csv", PPG, "%d", header="ppg", comments="")

    def open_(text, name="labels.csv", encoding="utf-8", **fields):
        (tmp_path / name).write_text(text, encoding)
        return source("folder", tmp_path, **({"fs": 125.0} | fields))

    return open_


def column(folder, heading, *cells):
    rows = [f"{file};{file};{cell}" for file, cell in zip(("a.csv", "b.csv", "more/c.csv"), cells, strict=True)]
    opened = folder("\n".join([f"file;subject;{heading}", *rows]))
    return [opened.read(index).labels.get(heading) for index in range(3)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_rows_become_recordings(folder, read_all, encoding):
    text = "File, Subject ID ,FS, SBP (mmHg) ,Sex,Group\na.csv,007,100,120.5,female,x\n,,,,,\nmore\\c.csv,010,,n/a,M,\n"
    opened = folder(text, encoding=encoding)
    good, bad = read_all(opened)
    assert not bad
    assert [(r.name, r.subject, r.fs, r.labels) for r in good] == [
        ("a.csv", "007", 100, {"sbp": 120.5, "sex": "F", "group": "x"}),
        ("more/c.csv", "010", 125, {"sex": "M"}),
    ]
    assert [file.name for file in opened.files] == ["a.csv", "labels.csv", "c.csv"]
    np.testing.assert_array_equal(good[0].signals["ppg"], PPG)


@pytest.mark.parametrize(
    ("heading", "cells", "values", "warning"),
    [
        ("glucose", ("5,5", "6", "1,125"), [5.5, 6, 1.125], ""),
        ("sbp", ("120 mmHg", "-", "1e2"), [120, None, 100], ""),
        ("steps", ("1.200,5", "10.400", "950"), [1200.5, 10400, 950], ""),
        ("steps", ("1,200", "10,400", "950"), [1200, 10400, 950], ""),
        ("drug", ("none", "aspirin", "NA"), ["none", "aspirin", None], ""),
        ("score", ("120", "12O", "130"), [120, None, 130], "'12O'"),
        ("score", ("1", "inf", "2"), [1, None, 2], "'inf'"),
        ("sbp", ("120/80", "130/85", "110"), [None, None, 110], "'120/80'"),
        ("stage", ("1", "2a", "2b"), ["1", "2a", "2b"], "classes"),
        ("smoker", ("yes", "Yes", "no"), ["yes", "yes", "no"], "'Yes' in the column 'smoker' counts as 'yes'"),
        ("cuff", ("large", "small", "large"), ["large", "small", "large"], ""),
    ],
)
def test_columns_are_numbers_or_classes(folder, caplog, heading, cells, values, warning):
    assert column(folder, heading, *cells) == values
    assert warning in caplog.text if warning else not caplog.text


def test_a_comma_that_may_group_thousands_is_refused(folder):
    with pytest.raises(InputError, match=r"'1,200'.*ambiguous"):
        column(folder, "steps", "1,200", "9", "12,000")


def test_ids_that_look_the_same_are_one_subject(tmp_path):
    spellings = ["José 0-a", "José\u00a00-a", "José  0-a", "Jose\u0301 0\u2011a", "\u200eJosé ０-a\u200b"]
    (table := tmp_path / "labels.csv").write_text(
        "file,subject\n" + "".join(f"a.csv,{x}\n" for x in spellings), "utf-8"
    )
    assert {row.subject for row in read_rows(table)} == {"José 0-a"}
    in_memory = Memory([Recording({"ppg": [0.0]}, 1, subject=x) for x in spellings])
    assert {in_memory.read(index).subject for index in range(5)} == {"José 0-a"}


def test_a_table_gives_a_subject_one_spelling_and_refuses_a_rounded_one(folder, caplog):
    opened = folder("file,subject\na.csv,s7\nb.csv,S07\n")
    assert opened.read(0).subject == opened.read(1).subject == "S07"
    assert "'s7' for 'S07'" in caplog.text
    with pytest.raises(InputError, match=r"rounded the subject '1.23457E\+11'"):
        folder("file,subject\na.csv,123456789012\nb.csv,1.23457E+11\n")


def test_a_row_names_its_cuff_readings(folder, read_all, tmp_path):
    (tmp_path / "home.csv").write_text("when,hi,lo\n2026-03-01 08:00:02,120,80\n2026-03-02 09:00:04,130,85\n")
    named = '"time=when,sbp=hi,dbp=lo"'
    rows = [f"a.csv,1,home.csv,2026-03-02 09:00:00,{named}", "b.csv,2,,,", f"more/c.csv,3,home.csv,,{named}"]
    opened = folder("\n".join(["file,subject,Cuff file,start,cuff_columns", *rows]))
    (one, other), (bad,) = read_all(opened)
    assert (one.cuff[["time", "sbp", "dbp"]].to_numpy().tolist(), one.labels) == ([[4, 130, 85]], {})
    assert other.cuff.empty
    assert "the column start" in bad
    assert tmp_path / "home.csv" in opened.files


def test_accents_match_however_they_are_stored(folder, tmp_path):
    (tmp_path / "b.csv").rename(tmp_path / "Jose\u0301.csv")
    opened = folder("file,subject\na.csv,Jose\u0301\nJos\xe9.csv,Jos\xe9\n")
    assert opened.read(0).subject == opened.read(1).subject


def test_bad_rows_are_named(folder, read_all, tmp_path):
    (tmp_path / "empty.csv").touch()
    rows = ["a.csv,1,", "./a.csv,1,", "b.csv,,", "more/c.csv,3,fast", "lost.csv,4,", ",5,", "empty.csv,6,"]
    good, bad = read_all(folder("\n".join(["file,subject,fs", *rows])))
    assert [recording.name for recording in good] == ["a.csv"]
    assert bad[:-1] == [
        "./a.csv: the row repeats an earlier one",
        "b.csv: the table gives no subject",
        "more/c.csv: the table's fs is not a positive number of Hz",
        "lost.csv: the file does not exist",
        "entry 6: the table gives no file",
    ]
    assert bad[-1].startswith("empty.csv: ")
    assert bad[-1].count("empty.csv") == 1


def test_a_file_with_two_subjects_is_used_for_neither(folder, read_all):
    good, bad = read_all(folder("file,subject\na.csv,1\na.csv,2\nb.csv,3\n"))
    assert (len(good), len(bad)) == (1, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,sbp\na.csv,120\n", "no column 'subject'"),
        ("name,subject\na.csv,1\n", "no column 'file'"),
        ("file,subject,SBP,sbp\na.csv,1,120,130\n", "two columns|twice|more than once"),
        ("file,subject\nz.csv,1\n", "no file that labels.csv lists, such as 'z.csv'"),
    ],
)
def test_unusable_tables_are_refused(folder, text, message):
    with pytest.raises(InputError, match=message):
        folder(text)


def test_the_table_is_found_by_its_columns_or_named(folder, source, tmp_path):
    assert folder("file,subject\na.csv,1\n", "people.csv").read(0).subject == "1"
    pd.DataFrame({"file": ["b.csv"], "subject": [12], "age": [40]}).to_excel(tmp_path / "study.xlsx", index=False)
    with pytest.raises(InputError, match=r"people\.csv and study\.xlsx.*data\.table"):
        source("folder", tmp_path)
    for path, table in ((tmp_path, "study.xlsx"), (tmp_path / "study.xlsx", "")):
        recording = source("folder", path, table=table, fs=125.0).read(0)
        assert (recording.subject, recording.labels) == ("12", {"age": 40})


def test_a_wfdb_record_brings_its_signal_file(folder, tmp_path):
    PPG.astype("<i2").tofile(tmp_path / "rec.dat")
    (tmp_path / "rec.hea").write_text(f"rec 1 125 {len(PPG)}\nrec.dat 16 1/NU 16 0 0 0 0 PLETH\n")
    opened = folder("file,subject\nrec,1\n", fs=0.0)
    assert [file.name for file in opened.files] == ["labels.csv", "rec.dat", "rec.hea"]
    np.testing.assert_array_equal(opened.read(0).signals["ppg"], PPG)
