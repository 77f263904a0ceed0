"""One person under several spellings, in each way that subjects get in."""

import dataclasses

import ppgjax
from ppgjax.data.simulator import simulate
from ppgjax.data.sources.subject_ids import one_spelling

ONE = [
    ["Anna", "anna", " ANNA", "Ａnna", "b'anna'"],
    ["José Weiß", "jose_weiss", "Jose\u0301-Weiß", "JoséWeiss"],
    ["7", "007", "7.0", "7,00", "7.000", "'007", '="007"', "#7", "7.000e+00", "٧"],
    ["1234", "1,234", "1.234", "1 234", "1’234", "1\u202f234", "1,234.0", "1.234,00", "1.234e+03"],
    ["100000", "1e+05", "100,000"],
    ["S-07", "s_7", "S 07", "S7"],
]
OTHERS = ["Ana", "-7", "70", "1.1", "1.10", "1-11", "11-1", "111", "a/b", "ab", "12,34", "7e1", "か", "が"]


def test_spellings_of_one_id_are_joined_and_no_others():
    expected = {each: group[0] for group in ONE for each in group} | {each: each for each in OTHERS}
    assert one_spelling(expected) == expected


def test_a_mark_groups_thousands_if_other_ids_show_that():
    assert one_spelling(["1", "1000", "1.000", "1.001"])["1.000"] == "1000"


def people(names):
    return [dataclasses.replace(simulate(5, i, 4.0), subject=name) for i, name in enumerate(names)]


def test_recordings_in_memory_and_a_fold_file_keep_a_person_together(tiny, tmp_path):
    recordings = people([spelling.format(number) for spelling in ("{}", "{:03}", "{}.0") for number in range(1, 7)])
    config = tiny()
    table = ppgjax.dataset(config, recordings).table
    assert table.groupby(table.subject.map(float)).part.nunique().tolist() == [1] * 6
    (tmp_path / "folds.csv").write_text("subject,fold\n01,test\n2,val\n3,train\n")
    config.data.fold_file = str(tmp_path / "folds.csv")
    table = ppgjax.dataset(config, recordings).table
    assert set(zip(table.subject, table.part, strict=True)) == {
        ("001", "test"),
        ("002", "validation"),
        ("003", "train"),
    }
