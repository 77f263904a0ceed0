import pytest

from docs import config_page
from experiments import configs
from experiments.__main__ import apply_overrides, main
from ppgjax import InputError
from ppgjax.config.overrides import override


def test_fields_keep_their_types():
    config = configs.get("vgtl_bp")
    apply_overrides(config, ["--config.train.learning_rate=1", "--config.model.head", "(8, 4)", "--config.data.path=7"])
    assert (config.train.learning_rate, config.model.head, config.data.path) == (1.0, (8, 4), "7")


def test_a_config_file_can_build_on_an_experiment(tmp_path):
    (tmp_path / "mine.py").write_text("from experiments.configs import get\nget_config = lambda: get('vgtl_bp:cpu')")
    assert configs.get(str(tmp_path / "mine.py")).model == configs.get("vgtl_bp:cpu").model


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("--config.train.epocs=3", "did you mean train.epochs"),
        ("--config.train.epochs=many", "takes a value like"),
        ("--config.train.epochs=0", "at least 1"),
        ("--config.task.targets=sbp,SBP", "each once"),
        ("--config.model.head=0", "model.head takes"),
        ("--config.task.fs=0.001", "task.fs takes"),
        ("--config.data.fold=7", "needs folds"),
        ("--config.train.learning_rate=nan", "train.learning_rate"),
        ("--config=vgtl_bp:gpu", "choose from cpu"),
        ("--config.data.name=ucl", "choose from simulated"),
        ("--config.data.name=uci", "download"),
        ("--processes=2", "give all of"),
    ],
)
def test_a_mistake_is_one_line(argument, words, tmp_path, capsys, monkeypatch):
    assert main(["--config=vgtl_bp:smoke", f"--workdir={tmp_path}", argument]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_the_page_of_fields_is_up_to_date():
    assert config_page.PAGE.read_text(encoding="utf-8") == config_page.page(), "run python docs/config_page.py"


def test_an_unknown_field_gets_its_three_nearest_names():
    with pytest.raises(InputError, match=r"did you mean train\.epochs, [\w.]+, [\w.]+\?$"):
        override(configs.get("features_bp"), "epochs", "3")
    with pytest.raises(InputError, match=r"did you mean [\w.]+, [\w.]+, [\w.]+\?$"):
        override(configs.get("features_bp"), "zzz", "3")


def test_an_empty_list_of_numbers_takes_numbers():
    config = configs.get("vgtl_bp")
    config.model.head = ()
    override(config, "model.head", "8,4")
    assert config.model.head == (8, 4)
