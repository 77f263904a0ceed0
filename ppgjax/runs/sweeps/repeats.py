"""Many runs from one command: seeds, folds and a grid of settings."""

import copy
import itertools
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import matplotlib
import pandas as pd
from ml_collections import ConfigDict

from ppgjax import config as configs
from ppgjax.config.declarations import changed_fields, check
from ppgjax.config.overrides import override
from ppgjax.errors import InputError
from ppgjax.evaluation import paired
from ppgjax.evaluation.report import plots
from ppgjax.io import spreadsheet
from ppgjax.io.paths import Location, write
from ppgjax.runs.comparing import comparison
from ppgjax.runs.early_checks import unread_fields
from ppgjax.runs.evaluating import evaluate
from ppgjax.runs.experiment import train
from ppgjax.runs.store import outputs, run_folder, stored
from ppgjax.runs.store.files import INDEX, INDEX_FORMAT, read_index, write_json
from ppgjax.runs.sweeps import selection
from ppgjax.training import mesh

log = logging.getLogger(__name__)

MOST_SETTINGS_PAIRED = 3  # With more, the pairs would fill the screen. `ppgjax compare` lists them all.
CHOOSE_ON_VALIDATION = (
    "Choose a setting by its validation score, as --select does: the best of several test scores is partly luck."
)


@dataclass(frozen=True)
class Repeat:
    """One run of a plan, in the subfolder `folder`.

    `group` is its swept settings, such as "train.epochs=5". Runs of one group differ only in seed and fold.
    """

    folder: str
    group: str
    config: ConfigDict


def plan(config: ConfigDict, seeds: int | None, folds: int | None, sweep: str | Sequence[str] | None) -> list[Repeat]:
    """List every combination of settings, seed and fold, and check each config.

    Seeds count up from the config's, and decide the split as well as the first weights. A sweep is "FIELD=A,B", and ";"
    separates values that are lists.
    """
    if (seeds is not None and seeds < 1) or (folds is not None and folds < 2):
        raise InputError("--seeds takes 1 or more, and --folds 2 or more")
    sweeps = [sweep] if isinstance(sweep, str) else list(sweep or ())
    by_seed = [{"seed": str(config.seed + step)} for step in range(seeds or 1)]
    by_fold = [{"data.folds": str(folds), "data.fold": str(fold)} for fold in range(folds)] if folds else [{}]
    repeats = [_repeat(config, *fields) for fields in itertools.product(_grid(sweeps), by_seed, by_fold)]
    if len({repeat.folder for repeat in repeats}) < len(repeats):
        raise InputError(f"two values of --sweep {' '.join(sweeps)} would share a folder; give each once")
    _reset_unread(repeats)
    return repeats


def _reset_unread(repeats: Sequence[Repeat]) -> None:
    """A field may matter to only some settings of a sweep. The others get its default, and so are not refused."""
    for repeat in repeats:
        unread = unread_fields(repeat.config, changed_fields(repeat.config))
        defaults = configs.noted_defaults(repeat.config)
        read_elsewhere = [
            name
            for name in unread
            if name in defaults and any(not unread_fields(other.config, [name]) for other in repeats)
        ]
        repeat.config.update_from_flattened_dict({name: defaults[name] for name in read_elsewhere})


def _grid(sweeps: Sequence[str]) -> list[dict[str, str]]:
    values: dict[str, list[str]] = {}
    for sweep in sweeps:
        field, _, listed = sweep.removeprefix("config.").partition("=")
        if field in values:
            raise InputError(f"{field} is swept twice; list all of its values in one --sweep")
        values[field] = [text.strip() for text in listed.split(";" if ";" in listed else ",") if text.strip()]
        if not values[field] or field in ("seed", "data.fold", "data.folds"):
            raise InputError("--sweep takes FIELD=A,B, such as train.batch_size=16,32; for seeds and folds see --help")
    return [dict(zip(values, point, strict=True)) for point in itertools.product(*values.values())]


def _repeat(base: ConfigDict, swept: dict[str, str], seed: dict[str, str], fold: dict[str, str]) -> Repeat:
    config, fields = copy.deepcopy(base), swept | seed | fold
    for name, text in fields.items():
        override(config, name, text)
    check(config)
    words = [f"{name.rpartition('.')[2]}-{text}" for name, text in fields.items() if name != "data.folds"]
    group = " ".join(f"{name}={text}" for name, text in swept.items())
    return Repeat(_as_name("_".join(words)), group, config)


def train_all(
    repeats: Sequence[Repeat], folder: Location, trust_code: bool = False, select: bool = False
) -> pd.DataFrame:
    """Train what is unfinished, pool the folds, and write the summary."""
    if (folder / "config.json").exists():
        raise InputError(f"{folder} holds a single run; use another --workdir for repeats")
    outputs.check_folder(folder, "train")
    index: dict[str, Any] = {"format_version": INDEX_FORMAT}
    notes = []
    if select:
        index["trials"] = _run_trials(repeats, folder, trust_code)
        selection.check_unseen(index["trials"], folder)
        notes = [selection.note(index["trials"])]
        chosen = {trial["folder"] for trial in index["trials"] if trial["chosen"]}
        repeats = [replace(repeat, group="") for repeat in repeats if repeat.folder in chosen]
    for number, repeat in enumerate(repeats, 1):
        log.info("Run %d of %d: %s", number, len(repeats), repeat.folder)
        run = train(repeat.config, folder / repeat.folder, trust_code=trust_code).folder
        if mesh.anyone(not (run / paired.SCORED).exists()):  # Pooling needs it.
            # `train` has checked that the folder names only the code of the user's own config.
            trusted = trust_code or bool(run_folder.Manifest.load(run).code)
            evaluate(run, path=repeat.config.data.path, out=run, trust_code=trusted)
    index["runs"] = {repeat.folder: repeat.group for repeat in repeats}

    def finish() -> None:
        write_json(folder / INDEX, index | {"pooled": _pool(repeats, folder, notes)})
        _summarise(folder)

    mesh.on_leader(finish)
    return comparison.collect([folder])


def _run_trials(repeats: Sequence[Repeat], folder: Location, trust_code: bool) -> list[selection.Trial]:
    selection.check_comparable([repeat.config for repeat in repeats])
    trials = []
    for number, repeat in enumerate(repeats, 1):
        log.info("Trial %d of %d: %s", number, len(repeats), repeat.folder)
        run = train(repeat.config, folder / repeat.folder, trust_code=trust_code, test=False)
        trials.append(selection.read_trial(run.folder, repeat.group, repeat.config))
    return selection.with_choices(trials)


def _pool(repeats: Sequence[Repeat], folder: Location, notes: list[str]) -> dict[str, str]:
    """Score each group's folds as one, and give the name of its metrics.json. A sweep's groups get a subfolder each."""
    files = {}
    has_folds = len({repeat.config.data.fold for repeat in repeats}) > 1
    if not (has_folds and run_folder.Manifest.load(folder / repeats[0].folder).targets):
        return {}
    for group in dict.fromkeys(repeat.group for repeat in repeats):
        results = stored.pooled([folder / repeat.folder for repeat in repeats if repeat.group == group])
        if notes:
            results.metrics["notes"] = [*results.metrics.get("notes", []), *notes]
        files[group] = f"{_as_name(f'pooled_{group}')}/metrics.json" if group else "metrics.json"
        results.save(place := (folder / files[group]).parent)
        log.info("Report on all folds: %s", place / "report.html")
    return files


def _as_name(text: str) -> str:
    return re.sub(r"[^\w.+-]+", "_", text)


def _summarise(folder: Location) -> None:
    index, rows = read_index(folder), comparison.collect([folder])
    write(folder / "summary.csv", comparison.as_csv(rows))
    if "trials" in index:
        write(folder / "trials.csv", spreadsheet.to_csv(pd.json_normalize(index["trials"])))
    if rows.empty:
        return
    drawn = rows.assign(setting=rows.folder.map(index["runs"]))
    if any(trial["validation"] for trial in index.get("trials", [])):
        drawn = selection.by_target(index["trials"]).assign(data=rows.data[0], split=rows.split[0])
    with matplotlib.rc_context(plots.STYLE):
        write(folder / "summary.png", plots.to_bytes(plots.repeats(drawn), "png"))


def as_text(rows: pd.DataFrame, folder: Location) -> str:
    """What the terminal shows."""
    index = read_index(folder)
    settings = len(set(index["runs"].values()))
    tested = comparison.as_text(rows, with_differences=settings <= MOST_SETTINGS_PAIRED)
    if "trials" in index:
        return f"{selection.as_text(index['trials'])}\n\nTest scores of the chosen settings\n{tested}"
    return f"{CHOOSE_ON_VALIDATION}\n\n{tested}" if settings > 1 else tested
