"""Every field of every config refuses bad values in one line that names it, before any data is prepared."""

import math

import pytest

import ppgjax
from experiments import configs
from ppgjax import InputError
from ppgjax.config import flatten, frozen, note_defaults, settings
from ppgjax.config.declarations import check, check_ranges, complete, declared

# Any text will do for these, or only the data can show that it is wrong.
FREE_TEXT = ("name", "data.beam", "data.ppg", "data.ecg", "data.abp", "data.table", "task.extra", "task.runs_digest")


def fields_of(experiment):
    return flatten(complete(settings(configs.get(experiment))))


def is_numeric(name, value):
    items = value if isinstance(value, tuple) else (value,)
    return name == "model.head" or any(type(item) in (int, float) for item in items)


def bad_numbers(value):
    single = [-2, math.nan, math.inf, -math.inf, "8", None]
    if not isinstance(value, tuple):
        return [*single, (1,), *([1.5] if isinstance(value, int) else [])]
    return [8, *((*value[:-1], bad) for bad in single)]


@pytest.mark.parametrize("name", configs.NAMES)
def test_every_variant_is_in_range(name):
    for variant in ["", *configs._module(name).VARIANTS]:
        check(configs.get(f"{name}:{variant}"))


@pytest.mark.parametrize("experiment", configs.NAMES)
def test_every_number_has_a_range(experiment):
    fields = fields_of(experiment)
    numeric = [name for name, value in fields.items() if is_numeric(name, value)]
    for name in numeric:
        for bad in bad_numbers(fields[name]):
            with pytest.raises(InputError, match=rf"\A{name} takes .*\d.*, not .+\Z"):
                check_ranges({name: bad}, declared(experiment))


def text_fields():
    """Each field of text once, but a network's name for every experiment, as each has its own."""
    found = {}
    for experiment in configs.NAMES:
        for name, value in flatten(settings(configs.get(f"{experiment}:smoke"))).items():
            if not (is_numeric(name, value) or isinstance(value, bool) or name in FREE_TEXT):
                found.setdefault((name, experiment if name == "model.name" else ""), (experiment, name))
    return list(found.values())


@pytest.mark.parametrize(("experiment", "name"), text_fields())
def test_a_wrong_name_is_found_before_the_data_is_prepared(experiment, name, tmp_path, monkeypatch):
    monkeypatch.setattr("ppgjax.runs.experiment.prepare", lambda *arguments: pytest.fail("the work has begun"))
    config = configs.get(f"{experiment}:smoke")
    is_list = isinstance(flatten(config)[name], tuple)
    wrong = ("nonsense",) * 2 if is_list else "nonsense"
    config.data.update(subjects=1, seconds=4.0)
    note_defaults(config)  # Not every data set reads those two.
    changes = {name: wrong}
    if name == "data.path":
        changes["data.name"] = "folder"
    config.update_from_flattened_dict(changes)
    with pytest.raises(InputError, match=rf"\A.*(nonsense|{name}).*\Z"):
        ppgjax.train(config, tmp_path)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"data.folds": 1}, "at least 2"),
        ({"data.folds": 5, "data.fold": 5}, "give 0 to 4"),
        ({"data.test": 0.6, "data.validation": 0.4}, "add up to less than 1"),
        ({"data.folds": 2, "data.validation": 0.5}, "add up to less than 1"),
        ({"task.sbp_limits": (200.0, 80.0)}, "a lower and an upper limit"),
        ({"task.lowpass_hz": 62.5}, "below half of"),
        ({"augment.shift": 225}, "at most task"),
    ],
)
def test_fields_that_do_not_go_together(changes, words):
    with pytest.raises(InputError, match=words):
        check(frozen(fields_of("vgtl_bp") | changes))


def test_a_users_task_gives_its_own_fields_their_meaning():
    config = frozen(settings(configs.get("vgtl_bp")), {"task.name": "mine:Task", "task.noise": -1.0})
    check(config)
    with pytest.raises(InputError, match=r"train\.epochs"):
        check(frozen(config, {"train.epochs": 0}))
