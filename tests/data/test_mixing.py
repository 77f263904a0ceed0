import numpy as np
import pandas as pd
import pytest
from ml_collections import ConfigDict

import ppgjax
from experiments import configs
from ppgjax import InputError, Recording
from ppgjax.data import mixing
from ppgjax.data.examples import prepare
from ppgjax.data.simulator import simulate
from ppgjax.data.sources.memory import Memory
from ppgjax.data.windows import Window


def examples(subjects, levels):
    """One example for each subject, whose signal stays at that level."""
    recordings = [
        Recording({"ppg": np.full(4, level)}, 1.0, subject=who) for who, level in zip(subjects, levels, strict=True)
    ]
    return prepare(Memory(recordings), Whole(), configs.get("vgtl_bp").data)


class Whole:
    settings = ConfigDict()

    def examples(self, recording, most):
        yield Window(recording.signals, 1.0, 0.0), {}

    def prepare(self, windows):
        return {"x": np.array([window.signals["ppg"] for window in windows])}


def test_added_rows_find_their_arrays_and_bring_no_signal_that_is_there_already():
    own, more = examples("ab", [1, 2]), examples("acd", [2, 4, 5])
    joined, table = mixing.with_training(own, own.table.assign(part=["train", "test"]), "more", more, more.table)
    assert list(table.subject + " " + table.part) == ["a train", "b test", "more:c train", "more:d train"]
    assert joined.inputs(table.index.to_numpy()[::-1])["x"][:, 0].tolist() == [5, 4, 2, 1]


def test_a_further_set_only_trains(tiny, tiny_run, tmp_path):
    for number in range(2):
        pd.DataFrame(simulate(9, number, 4.0).signals).to_csv(tmp_path / f"{number}.csv", index=False)
    (tmp_path / "labels.csv").write_text("file,subject,fs\n0.csv,a,125\n1.csv,b,125\n")
    config = tiny(data__also=(f"folder={tmp_path}",))
    ours, plain = (run.metrics for run in (ppgjax.train(config, tmp_path.parent / "mixed"), tiny_run))
    assert ours["counts"]["train"]["subjects"] == plain["counts"]["train"]["subjects"] + 2
    assert ours["test_set"] == plain["test_set"]
    (tmp_path / "labels.csv").write_text("file,subject,fs\n0.csv,a,125\n")
    with pytest.raises(InputError, match="examples differ"):
        ppgjax.train(config, tmp_path.parent / "mixed")


@pytest.mark.parametrize(("entry", "message"), [("wfdb", "NAME=PATH"), ("simulated=.", "another real data set")])
def test_a_bad_entry_is_refused(tiny, tmp_path, entry, message):
    with pytest.raises(InputError, match=message):
        ppgjax.train(tiny(data__also=(entry,)), tmp_path)


def test_the_cap_holds_for_a_further_set(tiny, tmp_path):
    pd.DataFrame(simulate(9, 0, 90.0).signals).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "labels.csv").write_text("file,subject,fs\na.csv,a,125\n")
    table = ppgjax.dataset(tiny(data__also=(f"folder={tmp_path}",), data__max_examples=20)).table
    assert 10 < (table.subject == "folder:a").sum() <= 20
