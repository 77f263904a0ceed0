"""`ppgjax share`: a trained model without its training data.

The folder is built up from the lists in shareable.py. Nothing is copied from the run, so a file or field that runs gain
later stays out until someone lists it.
"""

import logging
import tempfile
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax
import pandas as pd
from flax.traverse_util import flatten_dict

from ppgjax.config import frozen
from ppgjax.errors import InputError, first_line
from ppgjax.io import paths
from ppgjax.io.paths import Location
from ppgjax.registry import names_code
from ppgjax.runs import stacking
from ppgjax.runs.estimators.base import Estimator
from ppgjax.runs.run import load_estimator
from ppgjax.runs.sharing import exporting, model_card, origins, shareable
from ppgjax.runs.store import outputs, run_folder, shared_folder
from ppgjax.runs.store.files import write_json
from ppgjax.tasks.targets import Category, Number

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Permissions:
    """What the user allows beyond the lists. The help of `ppgjax share` explains each."""

    personal_data: bool = False
    keep: Collection[str] = ()
    blank: Collection[str] = ()
    trust_code: bool = False


def share(run: Location, out: Location, permissions: Permissions) -> None:
    """Write a shared model. Nothing is written unless all of it can be built, and opens again."""
    shared_folder.refuse(run, "copy it as it is")
    if outputs.check_path(out).is_file() or paths.children(out):
        raise InputError(f"{out} is not empty, and what it holds would be shared too; give a new folder as --out")
    estimator = load_estimator(run, permissions.trust_code)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        personal = _write_model(estimator, folder, permissions)
        shared = load_estimator(folder, permissions.trust_code)  # The rest is made of this, which knows nobody.
        card = model_card.model_card(shared, estimator.config, personal, _export(shared, folder))
        paths.write(folder / "README.md", card)
        paths.copy_folder(folder, out)


def _write_model(estimator: Estimator, folder: Path, permissions: Permissions) -> str:
    """Write all that `ppgjax.load` reads, and say what the model holds of single people."""
    run_folder.check_finished(estimator.folder)
    examples = run_folder.load_split(estimator.folder)
    training = examples.query("part == 'train'")
    arrays = flatten_dict(estimator.weights, sep="/")
    personal = ", and ".join([*estimator.personal_data(), *_revealing_classes(estimator, examples)])
    if personal and not permissions.personal_data:
        raise InputError(
            f"{estimator.folder} holds {personal}; train it again without, or give --allow-personal-data to share it"
        )
    manifest = shareable.shareable_manifest(estimator.manifest, permissions.keep, permissions.blank)
    if run_folder.stacked_runs(estimator.config):
        models = stacking.base_models(estimator.config, permissions.trust_code)
        fields, theirs = _write_base_models(models, folder, permissions)
        manifest, personal = replace(manifest, config=frozen(manifest.config, fields)), personal or theirs
    numbers = [target.name for target in estimator.targets if isinstance(target, Number)]
    shared_folder.save(folder, arrays, {name: float(training[name].median()) for name in numbers})
    manifest.save(folder)
    metrics = shareable.shareable_metrics(estimator.metrics, manifest, estimator.digest)
    write_json(folder / "metrics.json", metrics | {origins.KEY: origins.published_weights(estimator.folder)})
    return personal


def _revealing_classes(estimator: Estimator, examples: pd.DataFrame) -> list[str]:
    """Say which targets have a class that may name a person, or single one out.

    The test examples count too, since the scores list their classes. Classes that we define, such as age groups, name
    nobody.
    """
    task, found = estimator.config.task, []
    from_table = [name.lower() for name in task.get("targets", ())]
    for target in estimator.targets:
        if not isinstance(target, Category):
            continue
        holders = examples.groupby(target.name).subject.nunique().to_dict() if target.name in examples else {}
        people = [holders.get(name, 0) for name in {*target.classes, *holders}]
        users_own = names_code(task.name) or target.name.lower() in from_table
        if max(people) == 1:
            found.append(f"a class for each person, in the target {target.name}")
        elif users_own and min(people) < shareable.FEWEST_SUBJECTS:
            found.append(f"a class of fewer than {shareable.FEWEST_SUBJECTS} people, in the target {target.name}")
    return found


def _write_base_models(
    models: stacking.BaseModels, folder: Path, permissions: Permissions
) -> tuple[dict[str, Any], str]:
    """Share each base model in a subfolder. Give the config's fields that name them, and their personal data."""
    members = [f"{shared_folder.BASE_MODELS}/{number}" for number in range(len(models.paths))]
    personal = ""
    for number, (run, member) in enumerate(zip(models.folders, models.member_of_run, strict=True)):
        estimator = load_estimator(run, permissions.trust_code)
        personal = _write_model(estimator, folder / members[member] / f"{number:03}", permissions) or personal
    digest = stacking.BaseModels([str(folder / member) for member in members], (), False).digest
    return {"task.runs": tuple(members), "task.runs_digest": digest}, personal


def _export(shared: Estimator, folder: Path) -> jax.export.Exported | None:
    try:
        step = shared.step_to_export()
        return exporting.write_export(step, folder) if step else None
    except Exception as error:
        if not shared.manifest.code:
            raise
        # A user's own code may need a channel that is not simulated, or call back into Python.
        cause = first_line(error)
        log.warning("%s is left out, as the run's own code could not be exported (%s)", exporting.PROGRAM, cause)
        return None
