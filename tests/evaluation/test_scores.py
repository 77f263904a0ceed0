import json

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from sklearn import metrics
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ppgjax.evaluation import baselines, scores
from ppgjax.evaluation.report import sentences
from ppgjax.runs.store import migrations
from ppgjax.tasks.targets import Category, Number


def score(targets, test, estimates, training, demographics):
    return scores.score(targets, test, estimates, baselines.estimates(targets, training, test, demographics))


def people(count, windows=10, seed=0):
    rng = np.random.default_rng(seed)
    age = rng.uniform(20, 80, count)
    table = pd.DataFrame(
        {"subject": np.arange(count).astype(str), "age": age, "sbp": 90 + age + rng.normal(0, 5, count)}
    )
    return table.loc[table.index.repeat(windows)].reset_index(drop=True)


def score_sbp(test, estimate, demographics=()):
    training = people(200, seed=9)
    return score([Number.fit(training.sbp, "mae")], test, pd.DataFrame({"sbp": estimate}), training, demographics)


def test_regression_scores_match_scipy_and_scikit_learn():
    test = people(30)
    estimate = test.sbp + np.random.default_rng(1).normal(2, 6, len(test))
    results = score_sbp(test, estimate)
    ours = results["test"]["sbp"]
    assert ours["mae"] == pytest.approx(metrics.mean_absolute_error(test.sbp, estimate))
    assert ours["rmse"] == pytest.approx(metrics.root_mean_squared_error(test.sbp, estimate))
    assert ours["r"] == pytest.approx(scipy.stats.pearsonr(test.sbp, estimate).statistic)
    assert (ours["me"], ours["sd"]) == pytest.approx(((estimate - test.sbp).mean(), (estimate - test.sbp).std()))
    assert ours["per_subject"]["mae"] == pytest.approx((estimate - test.sbp).groupby(test.subject).mean().abs().mean())
    mean = results["baselines"]["mean"]["sbp"]
    assert mean["mae"] == pytest.approx((test.sbp - people(200, seed=9).sbp.mean()).abs().mean())
    assert mean["r"] is None
    json.dumps(results, allow_nan=False)


def test_intervals_have_the_width_that_the_subjects_give_however_many_windows_there_are():
    test = people(100, windows=50)
    errors = np.random.default_rng(2).normal(0, 10, 100)
    low, high = score_sbp(test, test.sbp + errors.repeat(50))["test"]["sbp"]["me_ci"]
    assert high - low == pytest.approx(2 * 1.96 * errors.std() / 10, rel=0.12)


@pytest.mark.parametrize(
    ("subjects", "noise", "demographics", "words", "wins"),
    [
        (40, 1, ["age"], "beats the training mean, the training median and demographics alone", True),
        (40, 9, ["age"], "the training median; it does not beat demographics alone", False),
        (40, 60, [], "does not beat the training mean", False),
        (3, 1, [], "too few test subjects", False),
    ],
)
def test_the_verdict(subjects, noise, demographics, words, wins):
    test = people(subjects)
    estimate = test.sbp + np.random.default_rng(3).normal(0, noise, len(test))
    verdict = score_sbp(test, estimate, demographics)["verdicts"]["sbp"]
    assert words in verdict["text"]
    assert verdict["beats_baselines"] is wins


def test_a_constant_stays_constant_when_subjects_have_unequal_numbers_of_windows():
    test = people(40, windows=30).sample(frac=0.5, random_state=0)
    test["kind"] = np.where(test.age > 45, "old", "young")
    number, category = Number.fit(test.sbp, "mae"), Category.fit(test.kind)
    estimates = pd.DataFrame({"sbp": test.sbp.to_numpy(), **category.decode(np.zeros((len(test), 2)))})
    baselines = score([number, category], test, estimates, test, [])["baselines"]
    assert baselines["mean"]["sbp"]["per_subject"]["r"] is None
    assert baselines["majority"]["kind"]["per_subject"]["auroc"] == pytest.approx(0.5)


def test_one_answer_for_everyone_is_never_a_win():
    test = people(40).assign(kind=["a"] * 40 + ["b"] * 360)
    target = Category("kind", ["a", "b"], [0.6, 0.4])
    estimates = pd.DataFrame(target.decode(np.tile([0.0, 1.0], (400, 1))))
    verdict = score([target], test, estimates, test, [])["verdicts"]["kind"]
    assert "beats the majority class; it does not beat the test set's majority class" in verdict["text"]
    assert (verdict["beats_baselines"], verdict["unbeaten"]) == (False, ["commonest"])


def test_the_demographic_baseline_is_scikit_learns_ridge():
    training, test = (
        people(40).assign(height=[np.nan, 150.0, 170.0, 190.0] * 100),
        people(9, seed=1).assign(height=180.0),
    )
    peer = make_pipeline(SimpleImputer(), StandardScaler(), Ridge()).fit(
        training[names := ["age", "height"]], training.sbp
    )
    ours = baselines.estimates([Number.fit(training.sbp)], training, test, names)["demographics"]
    np.testing.assert_allclose(ours.sbp, peer.predict(test[names]))


def test_the_ratio_is_to_the_best_baseline():
    training, test = people(50).assign(sbp=[100.0] * 400 + [200.0] * 100), people(30).assign(sbp=104.0)
    verdict = score([Number.fit(training.sbp)], test, pd.DataFrame({"sbp": [110.0] * 300}), training, [])["verdicts"]
    assert [verdict["sbp"][key] for key in ("best_baseline", "ratio", "beats_baselines")] == ["median", 1.5, False]


def test_a_target_is_not_its_own_demographic():
    assert "demographics" not in score_sbp(people(9), people(9).sbp, ["sbp", "height"])["baselines"]


@pytest.mark.parametrize("classes", [["a", "b"], ["a", "b", "c"]])
def test_class_scores_match_scikit_learn(classes):
    rng = np.random.default_rng(4)
    test = people(30).assign(kind=rng.choice(classes, 300))
    target = Category.fit(test.kind)
    logits = (rng.normal(size=(300, len(classes))) + np.eye(len(classes))[target.encode(test.kind)]).round()
    estimates = pd.DataFrame(target.decode(logits))
    results = score([target], test, estimates, test, ["age"])
    ours = results["test"]["kind"]
    averaging = {"pos_label": "b"} if len(classes) == 2 else {"average": "macro"}
    positives = classes[1:] if len(classes) == 2 else classes
    assert ours["accuracy"] == pytest.approx(metrics.accuracy_score(test.kind, estimates.kind))
    assert ours["f1"] == pytest.approx(metrics.f1_score(test.kind, estimates.kind, **averaging))
    assert ours["sensitivity"] == pytest.approx(metrics.recall_score(test.kind, estimates.kind, **averaging))
    assert ours["specificity"] == pytest.approx(
        np.mean([metrics.recall_score(test.kind != name, estimates.kind != name) for name in positives])
    )
    assert ours["auroc"] == pytest.approx(
        np.mean([metrics.roc_auc_score(test.kind == name, estimates[f"kind_p_{name}"]) for name in positives])
    )
    majority = results["baselines"]["majority"]["kind"]
    assert (majority["accuracy"], majority["auroc"]) == pytest.approx((test.kind.value_counts().max() / 300, 0.5))


def test_beside_a_cuff_the_verdict_names_the_mean_only_if_it_is_not_beaten():
    test = pd.DataFrame({"subject": range(20), "sbp": np.linspace(100, 160, 20)})
    others = {"mean": test.assign(sbp=130.0), "repeated_cuff": test.assign(sbp=test.sbp + 5)}
    good, poor = (
        scores.score([Number.fit(test.sbp)], test, test.assign(sbp=test.sbp + error), others)["verdicts"]["sbp"]
        for error in (1, 40)
    )
    assert good["text"] == "For SBP, the model beats the last reading."
    assert poor["text"] == "For SBP, the model does not beat the training mean or the last reading."


def test_the_unbeaten_baselines_of_a_stored_verdict_get_their_names_of_today():
    texts = {
        "sbp": "beats the repeated cuff; it does not beat the training mean or the readings without a PPG",
        "dbp": "does not beat the training mean; it is not reliably better than the readings without a PPG",
        "map": "has too few test subjects to show that it beats the training mean, a guess and the repeated cuff",
        "age": "beats the training mean and demographics alone",
    }
    verdicts = {name: {"text": f"For {name}, the model {text}."} for name, text in texts.items()}
    stored = migrations.upgrade_metrics({"test": {}, "baselines": {}, "verdicts": verdicts}, {})
    assert sentences.unbeaten(stored) == (
        "the training mean or the model without a PPG for SBP and DBP, "
        "nor the training mean, a guess or the last reading for MAP"
    )
