"""How the tasks read an arterial line. The screen's own rules are tested in tests/signal/test_arterial.py."""

import base64
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import scipy

import ppgjax
from experiments import configs
from ppgjax.data.simulator import simulate
from ppgjax.errors import InputError
from ppgjax.runs.method import make_task
from ppgjax.runs.resolve import resolve

SCREENED = [
    *("vgtl_bp:cpu", "vgtl_bp:demo", "vgtl_bp:smoke", "vgtl_bp_concat:cpu", "vgtl_bp_concat:smoke"),
    *("resnet_bp", "change_bp"),
]
PAPERS_LABELS = ["ppg2abp", "hht_hypertension", "features_bp"]
PERSON = simulate(0, 0, 40.0)


def task_of(experiment, **settings):
    config = configs.get(experiment)
    if "channels" in config.task:
        config.task.channels = ("ppg", "inverted", "dppg")
    if experiment.startswith("features_bp"):
        config.task.seconds = 10.0
    config.task.update(settings)
    return make_task(config)


def with_pressure(abp, recording=PERSON):
    return replace(recording, signals={**recording.signals, "abp": abp})


def kept(task, recording):
    return [(window, labels) for window, labels in task.examples(recording) if not isinstance(labels, str)]


def closed_after(seconds, recording=PERSON):
    t = np.arange(len(recording)) / recording.fs
    return with_pressure(np.where(t < seconds, recording.signals["abp"], 70 + 2 * t), recording)


@pytest.mark.parametrize("experiment", SCREENED + PAPERS_LABELS)
def test_every_task_drops_a_closed_line_and_another_heart(experiment):
    task = task_of(experiment)
    assert 9 < max(window.end for window, _ in kept(task, closed_after(16))) <= 16
    faster = np.interp(1.3 * np.arange(len(PERSON)), np.arange(7500), simulate(0, 0, 60.0).signals["abp"])
    assert {reason for _, reason in task.examples(with_pressure(faster))} == {"PPG does not follow"}


@pytest.mark.parametrize("experiment", SCREENED)
def test_beats_label_a_window_by_its_median_beat(experiment):
    task, abp = task_of(experiment, samples=1250, fs=125.0), PERSON.signals["abp"]
    peaks = scipy.signal.find_peaks(abp, prominence=20)[0]
    examples = kept(task, PERSON)
    assert len(examples) == 4
    for window, labels in examples:
        own = peaks[(peaks >= window.start * 125) & (peaks < window.end * 125)]
        assert labels["sbp"] == pytest.approx(np.median(abp[own]), abs=0.7)
        assert labels["sbp"] < window.signals["abp"].max() - 1


@pytest.mark.parametrize(
    "experiment", ["vgtl_bp:paper", "vgtl_bp:paper_cpu", "vgtl_bp_concat:paper", "features_bp:paper", "ppg2abp"]
)
def test_the_papers_configs_keep_the_extremes(experiment):
    examples = kept(task_of(experiment), PERSON)
    assert examples
    for window, labels in examples:
        assert (labels["sbp"], labels["dbp"]) == (window.signals["abp"].max(), window.signals["abp"].min())


def test_the_vgtl_papers_cleaning_is_not_screened_further():
    abp = PERSON.signals["abp"].copy()
    abp[1000:1006] += 55
    assert max(labels["sbp"] for _, labels in kept(task_of("vgtl_bp:paper"), with_pressure(abp))) == abp.max()


@pytest.mark.parametrize("experiment", SCREENED)
def test_shock_is_learnt_from(experiment):
    abp = PERSON.signals["abp"]
    shock = np.rint(35 + 30 * (abp - abp.min()) / np.ptp(abp))  # In whole mmHg, so that diastole has plateaus.
    assert len(kept(task_of(experiment), with_pressure(shock))) == 22


def test_beats_without_the_screen_drop_only_windows_that_have_none():
    abp = PERSON.signals["abp"].copy()
    abp[1000:1006] += 55
    abp[3750:] = 90.0
    task = task_of("resnet_bp", arterial_screen=False, entropy_limits=(-1.0, np.inf), longest_plateau=1000)
    examples = list(task.examples(with_pressure(abp)))
    assert not any(isinstance(labels, str) for window, labels in examples if window.end < 28)
    assert {labels for window, labels in examples if window.start > 32} == {"no arterial pulse"}


def test_a_cap_spreads_its_windows_over_the_record():
    starts = [window.start for window, _ in task_of("resnet_bp", windows_per_record=4).examples(PERSON)]
    assert np.diff([*starts, 40]) == pytest.approx(10, abs=1.5)


def test_an_unknown_rule_is_named():
    with pytest.raises(InputError, match=r"task\.labels.*beats"):
        task_of("resnet_bp", labels="median")


def test_the_report_counts_and_draws_what_was_dropped(tiny, tmp_path, figures):
    people = [simulate(0, subject, 8.0) for subject in range(30)]
    people[3] = with_pressure(np.zeros(len(people[3])), people[3])
    metrics = ppgjax.train(tiny(train__epochs=1), tmp_path, people).metrics
    assert metrics["dropped"]["pressure out of range"] == 6
    section = (tmp_path / "report.html").read_text().partition("Dropped windows</h2>")[2]
    assert base64.b64decode(re.search(r"base64,([^\"]+)", section)[1]).startswith(b"\x89PNG")


def test_most_of_a_real_operation_is_kept_and_a_dead_line_is_not(real_data):
    task = task_of("resnet_bp", windows_per_record=200)
    assert len(kept(task, ppgjax.read(real_data / "vitaldb/case0024.hea"))) > 160
    reasons = Counter(reason for _, reason in task.examples(ppgjax.read(real_data / "cinc2015/v337l.hea")))
    assert reasons.most_common(1)[0][0] == "pressure out of range"


def test_concatenation_labels_as_its_runs_did_unless_told_otherwise(tiny, tiny_run):
    def config(**changes):
        return tiny("vgtl_bp_concat", model__runs=(str(tiny_run.folder),) * 2, data__name="simulated", **changes)

    settings = resolve(config(task__screen="quality"))[0].task
    assert (settings.labels, settings.arterial_screen) == ("beats", True)
    with pytest.raises(InputError, match=r"another task\.windows_per_record"):
        resolve(config(task__screen="quality", task__windows_per_record=3))
