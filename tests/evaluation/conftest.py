import json

import numpy as np
import pandas as pd
import pytest

from ppgjax.evaluation import baselines, folds, scores
from ppgjax.tasks.targets import Category, Number, to_json


@pytest.fixture(scope="session")
def examples():
    """Three windows of each of 24 people. Record names have leading zeros, and one looks like a formula."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"subject": [f"s{n}" for n in range(24)], "record": ["=1", *(f"{n:03}" for n in range(23))]})
    table = table.assign(age=np.linspace(20, 70, 24), sex=["F", "M"] * 12).loc[table.index.repeat(3)]
    table = table.assign(start=[0.0, 1.792, 3.584] * 24, digest=range(72), sbp=90 + table.age + rng.normal(0, 8, 72))
    return table.assign(kind=np.where(table.sbp > 135, "1", "0")).reset_index(drop=True)


@pytest.fixture(scope="session")
def store_run(examples):
    """Stores what a run would that tested these rows, with this SD of its errors, but trains and draws nothing."""

    def store(folder, tested, noise):
        test, training = examples[tested].reset_index(drop=True), examples[~tested]
        targets = [Number.fit(training.sbp), Category.fit(training.kind)]
        sbp = test.sbp + np.random.default_rng(noise).normal(0, noise, len(test))
        estimates = pd.DataFrame({"sbp": sbp, **targets[1].decode(np.outer(sbp - 135, [0, 0.1]))})
        guesses = baselines.estimates(targets, training, test, [])
        facts = {"experiment": "ours", "data": "clinic", "split": "subject", "leaky": False, "simulated": True}
        facts |= {"subjects_inferred": False, "intervals": {}, "dropped": {}, "skipped": {}, "training": {"seconds": 6}}
        metrics = facts | scores.score(targets, test, estimates, guesses) | folds.counted(test)
        folder.mkdir(parents=True)
        (folder / "metrics.json").write_text(json.dumps(metrics))
        (folder / "config.json").write_text(json.dumps({"targets": list(map(to_json, targets))}))
        folds.side_by_side(targets, test, estimates, guesses).to_parquet(folder / "scored.parquet")
        return scores.predictions(targets, test, estimates)

    return store


@pytest.fixture(scope="session")
def two_folds(examples, store_run, tmp_path_factory):
    """A folder of two folds, and their predictions."""
    from ppgjax.runs.store import stored

    folder, first = tmp_path_factory.mktemp("folds"), examples.index // 6 % 2 == 0
    predictions = pd.concat([store_run(folder / "a", first, 3), store_run(folder / "b", ~first, 4)], ignore_index=True)
    (folder / "metrics.json").write_text(json.dumps(stored.pooled([folder / "a", folder / "b"]).metrics))
    index = {"format_version": 1, "runs": {"a": "", "b": ""}, "pooled": {"": "metrics.json"}}
    (folder / "repeats.json").write_text(json.dumps(index))
    return folder, predictions


@pytest.fixture(autouse=True)
def _draw(figures):
    """These tests look at figures."""
