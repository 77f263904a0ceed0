import json

import numpy as np
import pandas as pd
import pytest

from ppgjax.cli import main
from ppgjax.io import spreadsheet


@pytest.fixture
def score(two_folds, tmp_path, capsys):
    """Scores a table, and gives the metrics, or the message with which it was refused."""

    def run(table, *more, out=tmp_path / "out"):
        (file := tmp_path / "forest.csv").write_text(table if isinstance(table, str) else table.to_csv(index=False))
        if main(["score", str(file), "--like", str(two_folds[0]), "--out", str(out), *more]) == 2:
            return capsys.readouterr().err.splitlines()[-1]
        return json.loads((out / "metrics.json").read_text())

    return run


@pytest.fixture
def ours(two_folds):
    return two_folds[1][["record", "start", "sbp_pred"]]


def test_the_folds_own_predictions_get_the_folds_own_scores_in_any_order(score, two_folds):
    folder, predictions = two_folds
    metrics = score(spreadsheet.to_csv(predictions.sample(frac=1, random_state=0)))
    pooled = json.loads((folder / "metrics.json").read_text())
    assert metrics["test_set"] == pooled["test_set"]
    for target, name in (("sbp", "mae"), ("sbp", "mae_ci"), ("kind", "accuracy"), ("kind", "auroc")):
        assert metrics["test"][target][name] == pytest.approx(pooled["test"][target][name])
        assert metrics["paired"][target]["difference"] == pytest.approx(0, abs=1e-6)
    assert metrics["baselines"]["mean"] == pooled["baselines"]["mean"]


def test_another_model_is_paired_with_the_run_and_can_be_compared(score, two_folds, ours, tmp_path, capsys):
    folder, predictions = two_folds
    table = ours.assign(sbp_pred=predictions.sbp + 7, start=ours.start.round(2)).rename(columns=str.upper)
    metrics = score(table.to_csv(sep=";", decimal=",", index=False))
    gap = 7 - (predictions.sbp_pred - predictions.sbp).abs().mean()
    assert (metrics["test"]["sbp"]["me"], metrics["paired"]["sbp"]["difference"]) == pytest.approx((7, gap))
    assert list(metrics["test"]) == ["sbp"]
    page = (tmp_path / "out/report.html").read_text()
    assert f"MAE of forest minus that of {folder} is {gap:+.2f} [" in page
    assert "cannot check" in page
    assert main(["compare", str(folder), str(tmp_path / "out")]) == 0
    assert f"{-gap:+.2f} [" in capsys.readouterr().out


def test_rows_in_common_are_scored_on_request_and_the_report_says_so(score, two_folds, ours, tmp_path):
    predictions = two_folds[1][5:]
    table = pd.concat([ours[5:].assign(kind_pred=predictions.kind.astype(float)), ours[:1].assign(record="other")])
    metrics = score(table, "--common")
    assert metrics["test"]["sbp"]["mae"] == pytest.approx((predictions.sbp_pred - predictions.sbp).abs().mean())
    assert metrics["test"]["kind"]["accuracy"] == 1
    assert "Only the 67 rows in common are scored: 5 of the 72" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("change", "flags", "words"),
    [
        (lambda x: x.drop(index=4), [], "no prediction for 1 test example (000 at 1.792 s)"),
        (lambda x: x.assign(sbp_pred=x.sbp_pred.mask(x.index == 4)), [], "no prediction for 1 test example (000 at"),
        (lambda x: pd.concat([x, x[4:5]]), ["--common"], "repeats 1 row (000 at 1.792 s)"),
        (lambda x: pd.concat([x, x[4:5].assign(start=9.0)]), [], "has 1 row (000 at 9.0 s) that"),
        (lambda x: x.assign(record="who"), ["--common"], "has 72 rows (who at 0.0 s, "),
        (lambda x: x.assign(sbp_pred=np.inf), [], "sbp_pred in row 2 is 'inf'"),
        (lambda x: x.drop(columns="start"), [], "needs the columns record, start and one of sbp_pred, kind_pred"),
        (lambda x: x.assign(kind_pred="high"), [], "the classes are 0, 1"),
        (lambda x: x.assign(kind_p_0=3.0, kind_p_1=-2.0), [], "that sum to 1"),
        (lambda x: x.assign(kind_p_1=0.5), [], "no column kind_p_0"),
    ],
)
def test_a_faulty_table_is_refused_by_name(score, ours, tmp_path, change, flags, words):
    assert words in score(change(ours), *flags)
    assert not (tmp_path / "out").exists()


def test_no_run_is_overwritten(score, two_folds, ours):
    assert all("would be overwritten" in score(ours, out=two_folds[0] / place) for place in ("", "a"))
