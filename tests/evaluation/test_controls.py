import numpy as np
import pandas as pd
import pytest

import ppgjax
from ppgjax.evaluation import controls, scores
from ppgjax.evaluation.report import sentences
from ppgjax.tasks.targets import Category, Number, Waveform

COLUMNS = ["subject", "record", "start", "sbp", "kind"]
TRAINING = pd.DataFrame(
    [
        ("ann", "a", 30.0, 130.0, "high"),
        ("ann", "a", 0.0, 100.0, "low"),
        ("ann", "a", 10.0, 104.0, "low"),
        ("ann", "b", 28.0, 150.0, "high"),
        ("ann", "b", 40.0, 160.0, "high"),
        ("bob", "a", 28.0, 90.0, "low"),
        ("bob", "a", 50.0, 92.0, "low"),
    ],
    [9, 3, 5, 1, 7, 20, 21],
    COLUMNS,
)
SBP, KIND = Number.fit(TRAINING.sbp), Category.fit(TRAINING.kind, ["low", "high"])


def test_the_controls_answer_from_the_record_then_the_subject_then_everyone():
    places = [("ann", "a", 28), ("bob", "a", 0), ("ann", "a", 5), ("ann", "c", 0), ("cy", "a", 0)]
    found = controls.estimates([SBP, KIND], TRAINING, pd.DataFrame(places, [4, 2, 8, 0, 6], COLUMNS[:3]))
    assert found["same_record"].sbp.tolist() == [104, 91, 104, 130, 104]
    assert found["same_record"].kind.tolist() == ["low", "low", "low", "high", "low"]
    assert found["nearest_window"].sbp.tolist() == [130, 90, 100, 130, 104]
    assert found["nearest_window"].kind_p_high.tolist() == [1, 0, 0, 1, 0]


def test_a_waveform_has_no_control():
    assert controls.estimates([Waveform.__new__(Waveform)], TRAINING, TRAINING) == {}


def records():
    rng, who = np.random.default_rng(0), np.repeat(np.arange(12), 200)
    level, change = rng.normal(120, 20, 12)[who], rng.normal(0, 4, len(who))
    test = pd.DataFrame({"subject": who.astype(str), "record": "first", "start": 0.0, "sbp": level + change})
    return test, level, change, rng.normal(0, 2, len(who))


def test_recognising_the_record_follows_no_change():
    test, level, _, _ = records()
    metrics = scores.score([SBP], test, pd.DataFrame({"sbp": level}), {"mean": test.assign(sbp=120.0)})
    assert metrics["test"]["sbp"]["r"] > 0.95
    assert metrics["within_records"]["sbp"]["model"]["slope"] == 0
    assert "do not change within a record" in " ".join(sentences.remarks(metrics | counts(test), "sbp"))


def test_changes_within_records_have_their_closed_form_scores():
    test, level, change, noise = records()
    estimates = pd.DataFrame({"sbp": -level + change / 2 + noise})
    found = scores.score([SBP], test, estimates, {"mean": test.assign(sbp=120.0)})["within_records"]["sbp"]["model"]
    assert [found[name] for name in ("sd", "slope", "r")] == pytest.approx([4, 0.5, 0.5**0.5], rel=0.04)


def test_a_class_is_scored_on_the_windows_that_differ_from_their_record():
    test = TRAINING.reset_index(drop=True)
    guess = controls.estimates([KIND], TRAINING, test)
    found = scores.score([KIND], test, guess["same_record"], guess | {"majority": guess["same_record"]})
    model, nearest = (found["within_records"]["kind"][name] for name in ("model", "nearest_window"))
    assert (model["examples"], model["accuracy"], nearest["accuracy"]) == (1, 0, 1)


def test_labels_that_never_change_get_no_such_score():
    test, level, _, _ = records()
    assert not scores.score([SBP], test.assign(sbp=level), test, {"mean": test})["within_records"]


def counts(test):
    return {"counts": {"test": {"subjects": test.subject.nunique()}}}


def test_a_leaky_run_is_judged_against_the_controls_and_an_honest_one_is_not(tiny, tiny_run, tmp_path):
    assert "same_record" not in tiny_run.metrics["baselines"]
    metrics = ppgjax.train(tiny(data__split="example", data__seconds=16.0), tmp_path).metrics
    examples = pd.read_parquet(tmp_path / "examples.parquet")
    medians, test = examples.query("part == 'train'").groupby("record").sbp.median(), examples.query("part == 'test'")
    expected = (test.record.map(medians) - test.sbp).abs().mean(skipna=False)
    assert metrics["baselines"]["same_record"]["sbp"]["mae"] == pytest.approx(expected)
    verdict = metrics["verdicts"]["sbp"]
    assert not verdict["beats_baselines"]
    assert verdict["best_baseline"] in ("same_record", "nearest_window")
    assert "the nearest training window" in verdict["text"]
    assert "Within a record" in (tmp_path / "report.html").read_text()
    assert ppgjax.evaluate(tmp_path)["baselines"] == metrics["baselines"]
