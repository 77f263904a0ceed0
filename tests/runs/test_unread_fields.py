"""A field that the user has changed is either read by the run, or refused before any data is prepared."""

import pytest

import ppgjax
from experiments import configs
from ppgjax import InputError
from ppgjax.config.declarations import changed_fields
from ppgjax.runs.early_checks import unread_fields
from ppgjax.runs.sweeps import repeats


def configured(experiment, changes):
    config = configs.get(experiment)
    config.update_from_flattened_dict(changes)
    return config


@pytest.fixture(autouse=True)
def _no_work(monkeypatch):
    monkeypatch.setattr("ppgjax.runs.experiment.prepare", lambda *arguments: pytest.fail("the work has begun"))


@pytest.mark.parametrize(
    ("experiment", "changes"),
    [
        ("track_bp:cpu", {"model.name": "resnet18"}),
        ("track_bp:cpu", {"data.ecg": "II"}),
        ("vgtl_bp:smoke", {"data.path": "."}),
        ("vgtl_bp:smoke", {"task.penetrable": 2}),
        ("vgtl_bp:smoke", {"task.longest_plateau": 9}),
        ("vgtl_bp:smoke", {"train.plateau_factor": 0.5}),
        ("vgtl_bp:smoke", {"data.test": 0.3, "data.folds": 4}),
        ("vgtl_bp:smoke", {"task.sbp_limits": (90.0, 150.0), "task.targets": ("age",)}),
        ("vgtl_age:smoke", {"train.loss": "mse"}),
        ("hht_hypertension:smoke", {"pooling.seconds": 30.0}),
        ("apg_lstm:smoke", {"data.test": 0.3}),
        ("ppg2abp:smoke", {"train.frozen": 0.5}),
        ("features_bp:smoke", {"train.epochs": 3}),
        ("features_bp:smoke", {"data.validation": 0.3}),
        ("pretrain:smoke", {"task.labels": "extremes"}),
        ("features_bp:smoke", {"model.svr.cost": (2.0,), "model.learners": ("ridge",)}),
    ],
)
def test_a_field_without_effect_is_refused(experiment, changes, tmp_path):
    with pytest.raises(InputError, match=rf"\A{next(iter(changes))} would have no effect"):
        ppgjax.train(configured(experiment, changes), tmp_path)


@pytest.mark.parametrize(("name", "field", "value"), [("ppg_bp", "data.table", "mine.csv"), ("uci", "data.fs", 50.0)])
def test_a_data_set_refuses_an_option_that_it_does_not_read(name, field, value, tmp_path):
    with pytest.raises(InputError, match=f"{field} would have no effect, as data.name={name} never"):
        ppgjax.train(configured("vgtl_bp:smoke", {"data.name": name, field: value}), tmp_path)


def test_a_field_that_ppgjax_lacks_is_refused_unless_the_users_code_could_read_it():
    config = configs.get("vgtl_bp:smoke").unlock()
    config.data.site = "north"
    assert list(unread_fields(config, changed_fields(config))) == ["data.site"]
    config.data.name = "mine:recordings"
    assert unread_fields(config, changed_fields(config)) == {}


def test_a_sweep_gives_a_field_to_the_settings_that_read_it():
    config = configured("vgtl_bp:smoke", {"train.plateau_factor": 0.5})
    plan = repeats.plan(config, None, None, "train.schedule=cosine,plateau")
    assert [repeat.config.train.plateau_factor for repeat in plan] == [0.1, 0.5]


def test_a_weights_file_needs_a_network_that_has_published_weights(tmp_path):
    (tmp_path / "mine.safetensors").touch()
    with pytest.raises(InputError, match="does not fit resnet_bp; give none, a run folder"):
        ppgjax.train(
            configured("resnet_bp:smoke", {"model.weights": str(tmp_path / "mine.safetensors")}), tmp_path / "run"
        )


def test_a_field_that_joined_runs_decide_is_refused(tiny_run, tmp_path):
    changes = {"data.subjects": 5, "model.runs": (str(tiny_run.folder),) * 2}
    with pytest.raises(InputError, match=r"data\.subjects would have no effect, as it is taken from model\.runs"):
        ppgjax.train(configured("vgtl_bp_concat:smoke", changes), tmp_path)
