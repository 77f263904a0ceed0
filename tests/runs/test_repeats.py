import json

import numpy as np
import pandas as pd
import pytest

from ppgjax import InputError
from ppgjax.cli import main
from ppgjax.runs.sweeps import repeats


def test_folds_test_everyone_once_resume_and_are_averaged(tiny, tiny_run, tmp_path, capsys):
    plan = repeats.plan(tiny(train__epochs=1), None, 2, None)
    repeats.train_all(plan[:1], tmp_path)
    first = tmp_path / plan[0].folder / "metrics.json"
    written = first.stat().st_mtime_ns
    repeats.train_all(plan, tmp_path)
    assert first.stat().st_mtime_ns == written

    tested = [json.loads((tmp_path / repeat.folder / "splits.json").read_text())["test"] for repeat in plan]
    assert len(tested[0] + tested[1]) == len({*tested[0], *tested[1]}) == 30
    maes = [json.loads(file.read_text())["test"]["sbp"]["mae"] for file in sorted(tmp_path.glob("*/metrics.json"))]
    assert list(pd.read_csv(tmp_path / "summary.csv").query("target == 'sbp'").mae) == pytest.approx(maes)
    assert (tmp_path / "summary.png").read_bytes().startswith(b"\x89PNG")

    assert main(["compare", str(tmp_path), str(tiny_run.folder)]) == 0
    table = capsys.readouterr().out
    assert f"{np.mean(maes):.2f} ± {np.std(maes, ddof=1):.2f}" in table
    assert f"{tiny_run.metrics['test']['sbp']['mae']:.2f} [" in table
    assert "not all tested on the same examples" in table
    assert "Simulated data" in table
    assert table.index("Validation MAE") < table.index("MAE by fold")

    each = [pd.read_csv(tmp_path / repeat.folder / "predictions.csv") for repeat in plan]
    means = [
        pd.read_parquet(tmp_path / x.folder / "examples.parquet").query("part == 'train'").sbp.mean() for x in plan
    ]
    rows = pd.concat(one.assign(mean=mean) for one, mean in zip(each, means, strict=True))
    pooled, error = json.loads((tmp_path / "metrics.json").read_text()), (rows.sbp_pred - rows.sbp).abs()
    assert pooled["counts"]["test"] == {"examples": len(rows), "subjects": 30}
    assert pooled["test"]["sbp"]["mae"] == pytest.approx(error.mean())
    assert pooled["baselines"]["mean"]["sbp"]["mae"] == pytest.approx((rows["mean"] - rows.sbp).abs().mean())
    assert "pooled over 2 runs" in (tmp_path / "report.html").read_text()
    single = pd.read_csv(tiny_run.folder / "predictions.csv")
    difference = error[rows.subject.isin(single.subject)].mean() - (single.sbp_pred - single.sbp).abs().mean()
    assert f"{error.mean():.2f} [" in table
    assert f"{difference:+.2f} [" in table


def test_several_sweeps_make_a_grid(tiny):
    plan = repeats.plan(tiny(), None, None, ["train.epochs=1,2", "train.loss=mae,mse"])
    settings = [(repeat.config.train.epochs, repeat.config.train.loss) for repeat in plan]
    assert settings == [(1, "mae"), (1, "mse"), (2, "mae"), (2, "mse")]
    assert len({repeat.group for repeat in plan}) == 4


def test_a_plan_has_every_combination(tiny):
    plan = repeats.plan(tiny(seed=4), 2, None, "model.head=8,8;16")
    assert [(repeat.config.model.head, repeat.config.seed) for repeat in plan] == [
        ((8, 8), 4),
        ((8, 8), 5),
        ((16,), 4),
        ((16,), 5),
    ]
    assert len({repeat.group for repeat in plan}) == 2


@pytest.mark.parametrize(
    ("seeds", "folds", "sweep", "words"),
    [
        (0, None, None, "1 or more"),
        (None, 1, None, "2 or more"),
        (None, None, "train.epochs", "FIELD=A,B"),
        (None, None, "train.epoch=1,2", "did you mean"),
        (None, None, "train.epochs=1,1", "share a folder"),
    ],
)
def test_a_bad_plan_is_refused_before_any_run(tiny, seeds, folds, sweep, words):
    with pytest.raises(InputError, match=words):
        repeats.plan(tiny(), seeds, folds, sweep)
