import pandas as pd
import pytest

from experiments.configs.common import base_config
from ppgjax import InputError
from ppgjax.data.folds import read_folds, split_by_folds

SUBJECTS = ["007", "12", "Zoë"]
FOLDS = {"007": "fold 1", "12": "fold 2", "Zoë": "fold 2"}


def read(tmp_path, content, subjects=SUBJECTS, unread=0):
    file = tmp_path / ("folds.json" if content[:1] in ("{", "[") else "folds.csv")
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_folds(file, subjects, unread)


@pytest.mark.parametrize(
    "content",
    [
        "subject,fold\n007,1\n12,2\nZoë,2\n",
        ",subject_id,age,Fold\n0,7.0,31,1.0\n1,12.0,40,2.0\n2,Zoë,50,2.0\n",
        "Our folds\r\n\r\nPatient ID;CV fold\r\n7;Fold 1\r\n12;fold_2\r\n;\r\nzoë;2\r\n".encode("cp1252"),
        "id\tsubject\tsplit\na\t007\t1\nb\t007\t1\nc\t12\t2\nd\tZoe\u0308\t2\n".encode("utf-16"),
        "subject,fold\n7.000e+00,1.000e+00\n1.200e+01,2.000e+00\nZoë,2.000e+00\n",
        '{"fold1": [7], "fold2": [12, "Zoë"]}',
        '[[], ["007"], ["12", "Zoë"]]',
    ],
)
def test_folds_are_read_as_people_save_them(tmp_path, content):
    assert read(tmp_path, content) == FOLDS


def test_a_workbook_and_named_subsets(tmp_path):
    pd.DataFrame({"Subject": [7, 12, "Zoë"], "Set": ["Training", "VAL", "test"]}).to_excel(tmp_path / "folds.xlsx")
    assert read_folds(tmp_path / "folds.xlsx", SUBJECTS) == {"007": "train", "12": "validation", "Zoë": "test"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("subject,fold\n007,1\n12,2\nbob,2\n", "lacks: 'bob'"),
        ("subject,fold\n007,1\n12,2\n7,2\n", "'007' in both fold 1 and fold 2"),
        ('{"0": ["12"], "1": ["007"], "1": ["12"]}', "'12' in both"),
        ("subject,fold\n007,1\n12,n/a\n", "row 3 .* no fold for subject '12'"),
        ("subject,fold\n007,1\n12,2\nZoë,#REF!\n", "row 4 .* no fold for subject 'Zoë'"),
        ("subject,fold\n007,1\n12,-1.0e+00\n", "numbered -1"),
        ("subject,fold\n007,1\n,2\n", "row 3 .* no subject"),
        ("subject,fold\n007,1\n12,-1\n", "numbered -1"),
        ("subject,fold\n007,1\n12,1\n", "only 'fold 1'"),
        ("subject,fold\n007,train\n12,val\n", "both train and test"),
        ("subject,fold\n007,train\n12,test\nZoë,tset\n", "both 'test' and 'fold tset'"),
        ("subject,set,split\n007,1,train\n12,2,test\n", "could each be the fold"),
        ("name,fold\n007,1\n12,2\n", "no column 'subject'"),
        ("subject,fold\n", "lists no subject"),
        ('{"007": 1}', "must list the subjects"),
        ("{", "as JSON"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_spaces_that_cannot_be_seen_do_not_make_another_subject(tmp_path):
    folds = read(tmp_path, "subject,fold\nPerson\u00a00,1\nPerson  1,2\n", ["Person 0", "Person 1"])
    assert folds == {"Person 0": "fold 1", "Person 1": "fold 2"}


def test_a_name_is_not_guessed_between_two_subjects(tmp_path):
    with pytest.raises(InputError, match=r"'7\.000' could be '7' or '7000'"):
        read(tmp_path, "subject,fold\n7.000,1\n8,2\n", ["7", "8", "7000"])


def test_an_unknown_subject_may_belong_to_a_record_that_was_not_read(tmp_path, caplog):
    assert "bob" in read(tmp_path, "subject,fold\n007,1\n12,2\nbob,2\n", unread=1)
    assert "'bob'" in caplog.text


def subsets(assigned, same=None, related=False, subjects=None, **fields):
    """The subjects, who are letters, of each subset. `same` are those who share a signal with another."""
    config = base_config().data
    config.update(fields)
    table = pd.DataFrame({"subject": list(subjects or assigned) * 2})
    person = {subject: subject for subject in [*assigned, *table.subject]} | (same or {})
    parts = split_by_folds(table, assigned, person, config, 0, related)
    return {part: "".join(sorted(set(rows.subject))) for part, rows in table.groupby(parts)}


TEN = dict(zip("abcdefghij", [f"fold {number}" for number in (1, 1, 1, 2, 2, 10, 10, 10, 10, 10)], strict=True))


def test_each_fold_is_tested_in_the_order_of_the_numbers_and_the_rest_is_shared_out():
    splits = [subsets(TEN, folds=3, fold=fold, validation=0.2) for fold in range(3)]
    assert [each["test"] for each in splits] == ["abc", "de", "fghij"]
    assert all(len(each["validation"]) == 2 and sorted("".join(each.values())) == list(TEN) for each in splits)


def test_named_subsets_are_kept_and_an_unlisted_subject_is_left_out(caplog):
    folds = {"a": "test", "b": "train", "c": "validation"}
    assert subsets(folds, subjects="abcd") == {"test": "a", "train": "b", "validation": "c"}
    assert "lacks them: 'd'" in caplog.text


def test_one_who_shares_a_signal_with_a_test_subject_is_left_out():
    split = subsets(TEN, same={"j": "a"})
    assert split["test"] == "abc"
    assert "j" not in split["train"] + split["validation"]


def test_subjects_who_have_become_one_are_tested_once():
    tested = [subsets(TEN, same={"j": "a"}, subjects="abcdefghi", fold=fold)["test"] for fold in range(3)]
    assert tested == ["abc", "de", "fghi"]


def test_training_never_borders_test_where_neighbours_may_be_one_person():
    assert subsets(TEN, related=True, fold=1) == {"test": "de", "validation": "cf", "train": "abghij"}


@pytest.mark.parametrize(
    ("folds", "fields", "message"),
    [
        (TEN, {"folds": 5}, "give --folds 3"),
        (TEN, {"fold": 3}, "give 0 to 2"),
        (TEN, {"split": "example"}, "splits by subject"),
        (TEN, {"subjects": "defg"}, "no usable example in the test subset"),
        ({"a": "train", "b": "test"}, {"folds": 2}, "one fixed test set"),
    ],
)
def test_a_config_that_does_not_fit_the_folds_is_refused(folds, fields, message):
    with pytest.raises(InputError, match=message):
        subsets(folds, **fields)
