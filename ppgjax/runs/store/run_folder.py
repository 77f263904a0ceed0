"""The files of a run folder, and the version of their format."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import safetensors.numpy
from ml_collections import ConfigDict

from ppgjax import config as configs
from ppgjax.config.declarations import declared, missing_fields
from ppgjax.errors import InputError, naming_damage
from ppgjax.io.paths import Location, children, write
from ppgjax.registry import names_code
from ppgjax.runs.store import shared_folder
from ppgjax.runs.store.files import INDEX, read_index, read_json, write_json
from ppgjax.tasks import targets as kinds
from ppgjax.tasks.targets import Target

# A stored config is completed as it loads, by each field's `if_missing`, so a new field needs no new format.
FORMAT = 3
FINGERPRINTS = "marks.parquet"
INHERITED = ("inherited.parquet", "inherited_marks.parquet")
VALIDATION = "validation.json"  # What a run that was not tested has in place of metrics.json.
FINAL = "final"  # The subfolder, in a folder of folds, of the model that is trained on everyone.
FITTED = "checkpoints/fitted.safetensors"
PACKAGES = ("ppgjax", "jax", "flax", "optax", "orbax-checkpoint", "grain", "tensorflow-datasets", "numpy", "scipy")


@dataclass(frozen=True)
class Manifest:
    """The contents of config.json: the resolved config, the targets, and what the run was trained on.

    Attributes:
        fitted: The task's statistics and the post-processing.
        fingerprint: A digest of the data's files and of the settings that they were read with.
        chosen: The fields that the user set.
        completed: The fields that the stored config lacked. They are never written back.
        overlap_unchecked: The weights have learnt from people who cannot be recognised: this is a shared model, or it
            started from one.
    """

    config: ConfigDict
    targets: Sequence[Target]
    fitted: Mapping[str, Any]
    fingerprint: str
    simulated: bool
    chosen: Sequence[str] = ()
    devices: Mapping[str, Any] | None = None
    completed: Sequence[str] = ()
    overlap_unchecked: bool = False

    @property
    def code(self) -> dict[str, str]:
        """The "module:name" of each piece of a user's code that the run names, by its field."""
        may = {name for name, field in declared(self.config.task.name).items() if field.names_code}
        fields = {name: value for name, value in configs.flatten(self.config).items() if name in may}
        fields |= {f"loss of {target.name}": target.penalty for target in self.targets}
        code = {}
        for name, value in fields.items():
            for position, each in enumerate(value if isinstance(value, tuple) else [value]):
                if names_code(each):
                    code[f"{name}[{position}]" if name in code else name] = str(each)
        return code

    def save(self, folder: Location) -> None:
        """Write config.json, with the format and the packages' versions."""
        facts: dict[str, Any] = vars(self) | {"targets": list(map(kinds.to_json, self.targets))}
        versions = {package: version(package) for package in PACKAGES}
        fields, completed = configs.flatten(facts.pop("config")), facts.pop("completed")
        config = configs.frozen({name: value for name, value in fields.items() if name not in completed})
        stored = {"format_version": FORMAT, **config.to_dict(), **facts, "versions": versions}
        write_json(folder / "config.json", stored)

    @classmethod
    def load(cls, folder: Location, trust_code: bool | None = None) -> "Manifest":
        """Read config.json, in today's form.

        `trust_code=False` refuses a run that names a user's module. Leave it None only if nothing will be imported.
        """
        if not (folder / "config.json").is_file():
            _refuse_repeats(folder)
            raise InputError(
                f"{folder} is not a run folder: it has no config.json; give the --workdir of a training run"
            )
        if is_shared := shared_folder.is_shared(folder):
            shared_folder.read_index(folder)  # It refuses a later format.
        stored = read_json(folder / "config.json")
        try:
            if (found := stored.pop("format_version")) > FORMAT:
                raise InputError(f"{folder} has format {found}, and this ppgjax reads up to {FORMAT}; upgrade ppgjax")
            del stored["versions"]
            targets = [kinds.from_json(target) for target in stored.pop("targets")]
            facts = {name: stored.pop(name) for name in cls.__annotations__ if name in stored}
            if is_shared and "runs_digest" in stored["task"]:  # Its base models lie inside it.
                stored["task"]["runs"] = [str(folder / path) for path in stored["task"]["runs"]]
            missing = missing_fields(stored)
            manifest = cls(configs.frozen(stored, missing), targets, **facts, completed=tuple(missing))
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{folder / 'config.json'} is not a ppgjax run's ({error!r}); check the folder") from None
        if trust_code is not None and not trust_code and (code := ", ".join(dict.fromkeys(manifest.code.values()))):
            raise InputError(
                f"{folder} would import and run {code}; if you trust that code, give --trust-code or trust_code=True"
            )
        return manifest


def _refuse_repeats(folder: Location) -> None:
    """Say which run to use if a folder of repeats was given for one."""
    if not (folder / INDEX).is_file():
        return
    index = read_index(folder)
    remedy = f"give one of them, such as {folder / next(iter(index['runs']), '')}"
    if (folder / FINAL / "metrics.json").exists():
        remedy = f"give {folder / FINAL}, the model that was trained on everyone"
    elif index["pooled"]:
        remedy = f"add --final to its training command to train one on everyone in {folder / FINAL}, or {remedy}"
    raise InputError(f"{folder} holds several runs, not one model; {remedy}")


def check_fitted(folder: Location) -> Location:
    """Raise InputError unless a run has its weights. It may be untested, like the stages of a sweep's trial."""
    return folder if (folder / VALIDATION).exists() else check_finished(folder)


def check_finished(folder: Location) -> Location:
    if not (folder / "metrics.json").exists():
        if (folder / VALIDATION).exists() and folder.name != FINAL:
            raise InputError(
                f"{folder} was not chosen by --select, and never tested; use the chosen run, or train without --select"
            )
        raise InputError(f"{folder} is unfinished; run its training command again to resume")
    return folder


def stacked_runs(config: ConfigDict) -> tuple[str, ...]:
    """Give the paths of a run's base models, if its method can stack any."""
    return config.task.runs if "runs_digest" in config.task else ()


def run_folders(path: Location) -> list[Location]:
    """List the runs at a path, which is one run or a folder of them."""
    folders = [each for each in [path, *children(path)] if (each / "config.json").is_file()]
    if (path / INDEX).is_file():  # Neither the final model nor a trial that lost is one of the folds.
        lost = [trial["folder"] for trial in read_index(path).get("trials", []) if not trial["chosen"]]
        folders = [each for each in folders if each.name not in (FINAL, *lost)]
    if not folders:
        raise InputError(f"{path} is neither a run nor a folder of runs; correct task.runs, or put the runs back")
    return [path] if path in folders else folders


def load_split(folder: Location) -> pd.DataFrame:
    """Read examples.parquet: a row an example, with its labels and its subset in `part`."""
    shared_folder.refuse(folder, "give the run folder that it was made from")
    return _read_table(folder / "examples.parquet")


def load_fingerprints(folder: Location) -> pd.DataFrame | None:
    """Read the fingerprints of a run's training and validation subjects, if it has them."""
    return _read_table(folder / FINGERPRINTS) if (folder / FINGERPRINTS).exists() else None


def load_inherited(folder: Location) -> list[pd.DataFrame]:
    """Read the examples and fingerprints that a run's first weights had learnt from, if there are any."""
    return [_read_table(folder / name) for name in INHERITED] if (folder / INHERITED[0]).exists() else []


def _read_table(path: Location) -> pd.DataFrame:
    with naming_damage(path):
        return pd.read_parquet(io.BytesIO(path.read_bytes()))


def save_fitted(folder: Location, weights: Mapping[str, np.ndarray]) -> None:
    """Write a classical model."""
    # safetensors writes an array's memory as it lies, whatever its strides.
    write(folder / FITTED, safetensors.numpy.save({name: np.array(x, order="C") for name, x in weights.items()}))


def load_fitted(folder: Location) -> dict[str, np.ndarray]:
    """Read a classical model."""
    if shared_folder.is_shared(folder):
        return shared_folder.load_arrays(folder)
    with naming_damage(folder / FITTED, "copy the run again, or train anew in another --workdir"):
        return safetensors.numpy.load((folder / FITTED).read_bytes())
