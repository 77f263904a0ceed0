import json

import jax
import numpy as np
import pandas as pd
import pytest

import ppgjax
from experiments import configs
from ppgjax import InputError
from ppgjax.data.simulator import simulate
from ppgjax.runs.method import make_task


@pytest.fixture(scope="module")
def data(tiny):
    return ppgjax.dataset(tiny())


def subjects(table):
    return {part: sorted(set(rows.subject)) for part, rows in table.groupby("part")}


def test_it_has_the_split_and_the_labels_of_the_run(data, tiny_run):
    assert subjects(data.table) == json.loads((tiny_run.folder / "splits.json").read_text())
    tested, columns = pd.read_csv(tiny_run.folder / "predictions.csv"), ["record", "start", "sbp", "dbp"]
    ours = data.table[data.table.part == "test"].reset_index()
    pd.testing.assert_frame_equal(ours[columns], tested[columns], check_dtype=False)


def test_a_pass_has_each_example_once_with_its_labels_in_an_order_that_the_seed_decides(data):
    def rows(seed):
        return np.concatenate([batch["rows"] for batch in data.batches("train", 7, seed)]).tolist()

    assert sorted(rows(0)) == data.table.index[data.table.part == "train"].tolist()
    assert rows(0) == rows(0) != rows(1)
    batch = next(data.batches("validation", 4))
    np.testing.assert_allclose(batch["sbp"], data.table.sbp[batch["rows"]], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:this run")
def test_it_encodes_under_jit_what_the_run_makes_of_the_recording(data, tiny_run):
    batch = next(data.batches("test", 1))
    row = data.table.iloc[batch["rows"][0]]
    (person,) = (each for each in (simulate(0, index, 4.0) for index in range(30)) if each.name == row.record)
    window = np.abs(tiny_run.predict(person).start - row.start).argmin()
    np.testing.assert_allclose(jax.jit(data.encode)(batch)[0], tiny_run.inputs(person)[window], atol=1e-6)


def test_a_classical_method_gives_features_and_has_no_validation():
    data = ppgjax.dataset(configs.get("features_bp:smoke"), (simulate(0, index, 15.0) for index in range(4)))
    batch = next(data.batches("train", 2))
    assert len(data.encode(batch)) == len(batch["sbp"]) == 2
    with pytest.raises(InputError, match="no validation examples"):
        data.batches("validation", 2)


@pytest.mark.parametrize(("variants", "shape"), [("smoke", (112,)), ("smoke,graph", (64, 64, 3))])
def test_the_tracker_gives_its_features_or_its_images(variants, shape):
    people = [simulate(0, index, 60.0) for index in range(4)]
    data = ppgjax.dataset(configs.get(f"track_bp:{variants}"), people)
    batch = next(data.batches("test", 2))
    encoded = jax.jit(data.encode)(batch)
    assert encoded.shape == (2, *shape)
    if variants == "smoke":
        row = data.table.iloc[batch["rows"][0]]
        (person,) = (each for each in people if each.name == row.record)
        (window,) = (x for x in make_task(configs.get("track_bp:smoke")).windows(person) if x.start == row.start)
        np.testing.assert_allclose(encoded[0], window.shape[0], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(("arguments", "message"), [(("val", 4), "no part 'val'"), (("test", 0), "size is 0")])
def test_bad_arguments_are_refused(data, arguments, message):
    with pytest.raises(InputError, match=message):
        data.batches(*arguments)


def test_a_file_of_folds_gives_the_split_and_cannot_change_under_a_run(data, tiny, tiny_run, tmp_path):
    people = sorted(set(data.table.subject))
    folds = pd.DataFrame({"subject": people, "fold": np.arange(len(people)) % 3 + 1})
    folds.to_csv(file := tmp_path / "folds.csv")
    config = tiny(data__fold_file=str(file), data__folds=3, data__fold=1, train__epochs=1)
    run = ppgjax.train(config, tmp_path / "run")
    assert json.loads((run.folder / "splits.json").read_text())["test"] == people[1::3]
    assert ppgjax.train(config, run.folder).metrics == run.metrics
    folds.assign(fold=np.roll(folds.fold, 1)).to_csv(file)
    with pytest.raises(InputError, match="no longer gives the split"):
        ppgjax.train(config, run.folder)


def test_a_file_of_folds_cannot_put_one_signal_on_both_sides(tiny, tmp_path):
    people = [simulate(0, index, 20.0) for index in range(4)]
    twin = ppgjax.Recording({name: x[333:] for name, x in people[0].signals.items()}, people[0].fs, "copy", "twin")
    names = [person.subject for person in people]
    (tmp_path / "folds.json").write_text(json.dumps({"test": names[:1], "train": [*names[1:], "twin"]}))
    data = ppgjax.dataset(tiny(data__fold_file=str(tmp_path / "folds.json")), [*people, twin])
    assert subjects(data.table)["test"] == names[:1]
    assert set(data.table.subject) == set(names)
