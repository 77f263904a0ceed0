"""Nobody whom a run has learnt from is scored as an unseen subject."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.signal

import ppgjax
from experiments import configs
from ppgjax import InputError
from ppgjax.data.simulator import simulate

PEOPLE = 20


def write(folder, recordings):
    """`recordings` are (subject, PPG, rate)."""
    folder.mkdir()
    for number, (_, ppg, _) in enumerate(recordings):
        np.save(folder / f"{number}.npy", ppg)
    rows = [(f"{n}.npy", who, fs, 110 + n % 30, 70 + n % 9) for n, (who, _, fs) in enumerate(recordings)]
    pd.DataFrame(rows, columns=["file", "subject", "fs", "sbp", "dbp"]).to_csv(folder / "labels.csv", index=False)
    return folder


def ppg(number, seed=3):
    return simulate(seed, number, 14.0).signals["ppg"]


def on_folder(tiny, folder, **changes):
    return tiny("vgtl_bp:smoke,ppg_only", data__name="folder", data__path=str(folder), train__epochs=1, **changes)


def parts(run):
    return json.loads((run.folder / "splits.json").read_text())


@pytest.fixture(scope="module")
def run(tiny, tmp_path_factory):
    folder = tmp_path_factory.mktemp("seen")
    data = write(folder / "data", [(f"p{n}", ppg(n), 125) for n in range(PEOPLE)])
    return ppgjax.train(on_folder(tiny, data), folder / "run")


def test_later_recordings_of_the_training_people_are_leaky_unless_the_ids_only_coincide(run, tmp_path):
    later = write(tmp_path / "later", [(who, ppg(n, 4), 125) for n, who in enumerate(parts(run)["train"])])
    assert ppgjax.evaluate(run.folder, "folder", later)["leaky"]
    assert not ppgjax.evaluate(run.folder, "folder", later, other_people=True)["leaky"]


def test_where_there_are_unseen_subjects_too_only_they_are_scored(run, tmp_path):
    later = write(tmp_path / "later", [(f"P-{n:03}", ppg(n, 4), 125) for n in range(PEOPLE)])
    assert not ppgjax.evaluate(run.folder, "folder", later, tmp_path / "out")["leaky"]
    unseen = {f"P-{int(who[1:]):03}" for who in parts(run)["test"]}
    assert set(pd.read_csv(tmp_path / "out/predictions.csv").subject) == unseen


@pytest.mark.parametrize(
    ("disguise", "fs"),
    [
        (lambda x: np.round(0.7 * x[37:] + 100), 125),
        (lambda x: scipy.signal.resample_poly(x - x.mean(), 2, 1)[91:], 250),
    ],
    ids=["gain and start", "rate"],
)
def test_a_signal_is_known_under_another_name(run, tmp_path, disguise, fs):
    copies = write(tmp_path / "copies", [(f"x{n}", disguise(ppg(n)), fs) for n in range(PEOPLE)])
    ppgjax.evaluate(run.folder, "folder", copies, tmp_path / "out")
    assert set(pd.read_csv(tmp_path / "out/predictions.csv").subject.str.replace("x", "p")) == set(parts(run)["test"])


def test_subjects_who_share_a_signal_fall_in_one_subset(tiny, tmp_path):
    twins = [
        (f"{name}{n}", gain * ppg(n)[start:], 125)
        for n in range(10)
        for name, gain, start in (("a", 1, 0), ("b", 3, 211))
    ]
    for subjects in parts(ppgjax.train(on_folder(tiny, write(tmp_path / "data", twins)), tmp_path / "run")).values():
        assert len(subjects) == 2 * len({name[1:] for name in subjects})


def test_a_further_set_brings_no_one_who_is_held_out(tiny, tiny_run, tmp_path):
    tested = int(parts(tiny_run)["test"][0].removeprefix("sim"))
    copy = 2 * simulate(0, tested, 4.0).signals["ppg"][3:]
    more = write(tmp_path / "more", [("copy", copy, 125), ("new", ppg(0), 125)])
    config = tiny("vgtl_bp:smoke,ppg_only", data__also=(f"folder={more}",), train__epochs=1)
    assert [x for x in parts(ppgjax.train(config, tmp_path / "run"))["train"] if ":" in x] == ["folder:new"]


def test_a_warm_start_knows_copies(tiny, run, tmp_path):
    copies = write(tmp_path / "copies", [(f"x{n}", 2 * ppg(n)[50:], 125) for n in range(PEOPLE)])
    config = on_folder(tiny, copies, model__weights=str(run.folder), data__test=0.45, data__validation=0.45)
    tested = {name.replace("x", "p") for name in parts(ppgjax.train(config, tmp_path / "run"))["test"]}
    assert tested <= set(parts(run)["test"])


def test_a_stack_knows_copies(run, tmp_path):
    config = configs.get("features_bp:smoke")
    config.data.update(
        name="folder", path=str(write(tmp_path / "x", [(f"x{n}", 2 * ppg(n)[50:], 125) for n in range(12)]))
    )
    config.task.runs, config.task.seconds = (str(run.folder),), 4.0
    with pytest.raises(InputError, match="of this run's test subjects"):
        ppgjax.train(config, tmp_path / "run")


def test_a_resumed_run_keeps_its_split(run, tmp_path):
    copy = shutil.copytree(run.folder, tmp_path / "run")
    stored = pd.read_parquet(copy / "examples.parquet")
    stored["part"] = stored.part.map({"test": "validation", "validation": "test", "train": "train"})
    stored.to_parquet(copy / "examples.parquet")
    config = ppgjax.load(copy).config
    config.train.epochs = 2
    assert parts(ppgjax.train(config, copy))["test"] == parts(run)["validation"]


def test_the_records_of_cinc_fall_into_their_107_groups(real_data, tmp_path):
    from ppgjax.data.examples import prepare
    from ppgjax.runs.resolve import resolve
    from ppgjax.runs.splitting.people import merge_subjects

    for name in ("cinc2015", "cinc2015-more"):
        (tmp_path / name).symlink_to(real_data / name)
    config = configs.get("resnet_bp:smoke,ppg_only")
    config.data.update(name="wfdb", path=str(tmp_path), max_examples=122 * 8)
    config.task.update(sbp_limits=(0.0, 400.0), dbp_limits=(0.0, 400.0), entropy_limits=(0.0, 9.0), longest_plateau=999)
    config.task.update(labels="extremes", arterial_screen=False)  # Records with a faulty line are recognised too.
    config, task, source = resolve(config)
    _, person = merge_subjects(prepare(source, task.sealed(), config.data), source)
    truth = pd.read_csv(real_data / "cinc2015-more/records.csv")
    truth = truth.assign(found=(truth.folder + "/" + truth.record).map(person)).dropna()
    assert len(truth) > 115
    assert truth.found.nunique() == truth.overlap_group.nunique() == len(truth.groupby(["found", "overlap_group"]))
