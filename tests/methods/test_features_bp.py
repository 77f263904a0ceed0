import json
import shutil

import networkx
import numpy as np
import pandas as pd
import pytest
from ts2vg import HorizontalVG, NaturalVG

import ppgjax
from experiments import configs
from ppgjax.cli import main
from ppgjax.config import note_defaults
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording
from ppgjax.methods.features_bp import graph_features
from ppgjax.runs.method import make_task
from ppgjax.runs.resolve import resolve
from ppgjax.runs.store.run_folder import Manifest
from ppgjax.signal.beats.detector import BAND_HZ
from ppgjax.signal.filters import bandpass

pytestmark = pytest.mark.filterwarnings("ignore:this run")

FS, PEOPLE = 50.0, 16


def pulse(bpm, level=0.0, seconds=3.0):
    angle = 2 * np.pi * bpm / 60 * np.arange(round(seconds * FS)) / FS
    return level + np.sin(angle) + np.sin(2 * angle) / 3


@pytest.fixture(scope="module")
def people():
    """SBP follows the age and the skin temperature, and DBP the pulse rate."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform([20, 28, 0], [60, 36, 100], (PEOPLE, 3)), columns=["age", "skin", "level"])
    table["bpm"] = np.resize([70.0, 70.0, 90.0, 90.0], PEOPLE)
    table = table.assign(subject=[f"s{number}" for number in range(PEOPLE)], sex=["F", "M"] * (PEOPLE // 2))
    return table.assign(file=table.subject + ".csv", sbp=table.age + 5 * table.skin - 70, dbp=table.bpm)


def write(folder, people):
    folder.mkdir(exist_ok=True)
    for person in people.itertuples():
        pd.DataFrame({"ppg": pulse(person.bpm, person.level)}).to_csv(folder / person.file, index=False)
    people.to_csv(folder / "labels.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def data(tmp_path_factory, people):
    return write(tmp_path_factory.mktemp("data"), people)


def configure(data, variant="cpu", **fields):
    config = configs.get(f"features_bp:{variant}")
    config.data.update(name="folder", path=str(data), fs=FS)
    config.model.update(learners=("ridge",), folds=3, shrinkage=0.1, outlier_share=0.0)
    config.model.ridge.update(features=(8,), penalty=(0.01,))
    config.task.extra = ("skin",)
    note_defaults(config)  # A test need not read all of the above.
    config.update_from_flattened_dict({name.replace("__", "."): value for name, value in fields.items()})
    return config


@pytest.fixture(scope="module")
def run(tmp_path_factory, data):
    return ppgjax.train(configure(data), tmp_path_factory.mktemp("run"))


def weights(run):
    return b"".join(file.read_bytes() for file in run.folder.rglob("*.safetensors"))


def test_it_learns_from_the_person_the_table_and_the_pulse(run):
    for name in ("sbp", "dbp"):
        assert run.metrics["test"][name]["mae"] < 0.5 * run.metrics["baselines"]["mean"][name]["mae"]
    importances = pd.Series(run.metrics["training"]["importances"]["sbp"])
    assert set(importances.nlargest(2).index) == {"age", "skin"}
    assert "Feature importances for SBP" in (run.folder / "report.html").read_text()


def test_a_restored_run_repeats_its_test_estimates_at_any_gain(run, people):
    tested = pd.read_csv(run.folder / "predictions.csv").iloc[0]
    person = people.set_index("subject").loc[tested.subject]
    labels = person[["age", "sex", "skin"]].to_dict()
    table = ppgjax.load(run.folder).predict(Recording({"ppg": 1000 * pulse(person.bpm)}, FS, labels=labels))
    np.testing.assert_allclose(table[["sbp", "dbp"]], [[tested.sbp_pred, tested.dbp_pred]], atol=1e-2)
    assert table.missing.tolist() == [""]


def test_a_prediction_says_what_was_not_given(run):
    table = run.predict(Recording({"ppg": pulse(80, seconds=8.5)}, FS, labels={"sex": "F"}))
    assert table.end.tolist() == [3, 6, 8.5]
    assert "stand in for what is missing: age, skin" in table.attrs["summary"]


def test_test_subjects_change_no_weight(run, people, tmp_path):
    tested = people.subject.isin(json.loads((run.folder / "splits.json").read_text())["test"])
    others = people.copy()
    others.loc[tested, ["age", "skin", "bpm", "sbp", "dbp"]] += 25
    again = ppgjax.train(configure(write(tmp_path / "data", others)), tmp_path / "run")
    assert weights(again) == weights(run) != b""


def test_ppg_only_is_blind_to_the_person(data, run, tmp_path):
    blind = ppgjax.train(configure(data, "cpu,ppg_only"), tmp_path)
    persons = {}, {"age": 80.0, "sex": "M", "height": 190.0, "weight": 120.0}
    pd.testing.assert_frame_equal(*(blind.predict(Recording({"ppg": pulse(80)}, FS, labels=each)) for each in persons))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"task__extra": ("SBP",)}, "give the answer away"),
        ({"task__extra": ("heart_rate",)}, "a feature already"),
        ({"task__seconds": 1.0}, "task.seconds"),
        ({"model__name": "forest"}, "choose from stack, best"),
        ({"model__learners": ("xgboost",)}, "choose from ridge"),
        ({"model__learners": ()}, "one or more"),
        ({"model__ridge__penalty": (-1.0,)}, "model.ridge.penalty"),
    ],
)
def test_a_config_that_cannot_work_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        resolve(configure("", data__name="simulated", data__subjects=1, **fields))


def test_a_target_is_no_feature():
    task = make_task(configure("", task__targets=("age",), task__seconds=3.0))
    old, young = (task.windows(Recording({"ppg": pulse(80)}, FS, labels={"age": age})) for age in (80.0, 20.0))
    np.testing.assert_array_equal(task.prepare(old)["features"], task.prepare(young)["features"])


@pytest.fixture(scope="module")
def nested(tmp_path_factory, data, run):
    """Two runs that leave out the test subjects of `run`, and between them every other subject once."""
    folder = tmp_path_factory.mktemp("nested")
    for fold in range(2):
        config = configure(data, data__exclude=str(run.folder), data__folds=2, data__fold=fold, model__folds=2)
        ppgjax.train(config, folder / str(fold))
    return folder


def test_a_stack_named_by_a_relative_path_resumes(data, nested, tmp_path, monkeypatch):
    monkeypatch.chdir(nested.parent)
    config = configure(data, task__runs=(nested.name,), model__learners=())
    assert ppgjax.train(config, tmp_path).metrics == ppgjax.train(config, tmp_path).metrics


def test_stacked_runs_give_out_of_fold_estimates(data, nested, tmp_path):
    copy = shutil.copytree(nested, tmp_path / "nested")
    stack = ppgjax.train(configure(data, task__runs=(str(copy),), model__learners=()), tmp_path / "stack")
    unseen = pd.concat(map(pd.read_csv, copy.glob("*/predictions.csv")))
    inner = stack.metrics["training"]["inner_mae"]["sbp"][str(copy)]
    assert inner == pytest.approx((unseen.sbp_pred - unseen.sbp).abs().mean(), rel=1e-3)
    recording = Recording({"ppg": pulse(90)}, FS, labels={"age": 50.0, "sex": "F", "skin": 32.0})
    assert ppgjax.load(stack.folder).predict(recording).dbp[0] == pytest.approx(90, abs=4)
    with pytest.raises(InputError, match="of this run's test subjects"):
        ppgjax.train(configure(data, task__runs=(str(copy),), seed=1), tmp_path / "other_split")
    shutil.rmtree(copy / "1")
    with pytest.raises(InputError, match="have changed since they were stacked"):
        ppgjax.load(stack.folder).predict(recording)


def test_a_shared_stack_takes_its_base_models_along(data, nested, tmp_path):
    copy = shutil.copytree(nested, tmp_path / "nested")
    stack = ppgjax.train(configure(data, task__runs=(str(copy),), model__learners=()), tmp_path / "stack")
    recording = Recording({"ppg": pulse(90)}, FS, labels={"age": 50.0, "sex": "F", "skin": 32.0})
    expected = stack.predict(recording)
    assert main(["share", str(stack.folder), "--out", str(tmp_path / "shared")]) == 0
    shutil.rmtree(copy)
    moved = (tmp_path / "shared").rename(tmp_path / "moved")
    pd.testing.assert_frame_equal(ppgjax.load(moved).predict(recording), expected)
    assert not any(bytes(tmp_path.parent) in file.read_bytes() for file in moved.rglob("*.*"))


def test_a_run_that_has_seen_the_training_people_gives_no_out_of_fold_estimate(run, data, tmp_path):
    with pytest.raises(InputError, match="no out-of-fold estimate"):
        ppgjax.train(configure(data, task__runs=(str(run.folder),)), tmp_path)


def test_graph_measures_join_the_features_only_when_asked(run, data, tmp_path):
    config = configure(data, task__graph_features=True, model__ridge__features=(200,))
    graphs = ppgjax.train(config, tmp_path)
    with_graphs, without = (Manifest.load(each.folder).fitted["columns"] for each in (graphs, run))
    columns = [name for name in with_graphs if name not in without]
    assert columns == list(graph_features.NAMES)
    assert any(graphs.metrics["training"]["importances"]["dbp"].get(name, 0) > 0 for name in columns)
    assert np.isfinite(ppgjax.load(tmp_path).predict(Recording({"ppg": pulse(80)}, FS)).dbp).all()


def test_graph_features_are_those_of_ts2vg_and_networkx_at_any_gain():
    ppg = pulse(70, seconds=6.0) + 0.1 * np.random.default_rng(0).normal(size=300)
    found, filtered = graph_features.measure_graphs(1000 * ppg + 5, FS), bandpass(ppg, FS, *BAND_HZ)
    peers = NaturalVG().build(filtered), NaturalVG().build(-filtered), HorizontalVG().build(filtered)
    for name, peer in zip(graph_features.GRAPHS, peers, strict=True):
        assert found[f"graph_{name}_degree_sd"] == pytest.approx(peer.degrees.std())
        assert found[f"graph_{name}_clustering"] == pytest.approx(networkx.average_clustering(peer.as_networkx()))
