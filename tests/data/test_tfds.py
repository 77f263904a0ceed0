import json
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import tensorflow_datasets as tfds

from experiments import configs
from ppgjax import InputError
from ppgjax.data.simulator import simulate
from ppgjax.data.sources import SOURCES
from ppgjax.data.tfds import FIELDS

NOBODY_TO_CITE = ("simulated", "apg_types", "folder", "wfdb")


def recordings(name, tmp_path, **fields):
    return tfds.data_source(name, split="all", data_dir=tmp_path / "tfds", builder_kwargs=fields)


@pytest.mark.parametrize("name", SOURCES)
def test_each_set_is_registered_with_its_citation(name, tmp_path):
    info = tfds.builder_cls(name)(data_dir=tmp_path).info
    assert {"subject", "fs", "labels", "signals"} <= set(info.features)
    assert info.citation.startswith(f"@misc{{{name},") == (name not in NOBODY_TO_CITE)


def test_the_defaults_are_those_of_a_config():
    assert FIELDS.items() <= configs.get("vgtl_bp").data.to_dict().items()


def test_recordings_come_back_exactly_in_order_and_without_tensorflow(tmp_path):
    source = recordings("simulated", tmp_path, subjects=3, seconds=4.0)
    assert len(source) == 3
    for index, example in enumerate(pickle.loads(pickle.dumps(source))):
        person = simulate(0, index, 4.0)
        assert (example["subject"].decode(), example["fs"]) == (person.subject, person.fs)
        assert example["labels"]["age"] == person.labels["age"]
        for channel, signal in person.signals.items():
            np.testing.assert_array_equal(example["signals"][channel], signal, strict=True)
    assert "tensorflow" not in sys.modules


def test_a_folder_gives_its_labels_skips_bad_records_and_follows_an_edit(tmp_path, caplog):
    pd.DataFrame({"ppg": simulate(0, 0, 4.0).signals["ppg"]}).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "cuff.csv").write_text("time (s),sbp,dbp\n1,120,80\n3,125,82\n")
    for sbp in (120.1, 130.1):
        (tmp_path / "labels.csv").write_text(
            f"file,subject,sbp,smoker,cuff\na.csv,Zoë,{sbp},no,cuff.csv\ngone.csv,b,1,no,\n", "utf-8"
        )
        (example,) = recordings("folder", tmp_path, path=tmp_path, fs=125)
        assert (example["subject"].decode(), example["labels"]["sbp"]) == ("Zoë", sbp)
    assert json.loads(example["labels"]["other"]) == {"smoker": "no"}
    assert np.isnan(example["labels"]["age"])
    assert (example["cuff"]["time"].tolist(), example["cuff"]["dbp"].tolist()) == ([1, 3], [80, 82])
    assert len(example["signals"]["abp"]) == 0
    assert "gone.csv: the file does not exist" in caplog.text


def test_a_set_without_its_path_says_what_to_give(tmp_path):
    with pytest.raises(InputError, match="builder_kwargs"):
        recordings("ppg_bp", tmp_path)
