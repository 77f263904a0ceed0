"""`ppgjax.evaluate`: scoring a finished run again, or on another data set."""

import os
from collections.abc import Iterable
from typing import Any

from ppgjax.config import frozen
from ppgjax.config.common import COMMON
from ppgjax.config.declarations import check_ranges
from ppgjax.data.download import folders
from ppgjax.data.examples import prepare
from ppgjax.data.mixing import for_other_set
from ppgjax.data.sources import memory, open_source
from ppgjax.errors import InputError
from ppgjax.evaluation.report.summary import Metrics
from ppgjax.io.paths import locate, on_disk
from ppgjax.io.recording import Recording
from ppgjax.runs.reporting import write_report
from ppgjax.runs.run import load_estimator
from ppgjax.runs.scoring import score
from ppgjax.runs.sharing.shared_scoring import score_shared
from ppgjax.runs.splitting.leakage import split_for_evaluation
from ppgjax.runs.store import outputs, resuming, run_folder, shared_folder
from ppgjax.runs.store.hub import locate_run


def evaluate(
    run: str | os.PathLike[str],
    dataset: str | None = None,
    path: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    data: Iterable[Recording] | None = None,
    trust_code: bool = False,
    other_people: bool = False,
    **reading: Any,
) -> Metrics:
    """Score a finished run.

    With no `dataset`, its own test examples are scored. With one, all of that is scored, apart from people whom the
    run knows by id or by signal. If it knows them all, their new recordings are scored and labelled leaky. A
    shared model needs a `dataset`. It knows nobody, so everyone is scored, and the scores say so.

    Args:
        run: The run folder, or a shared model.
        dataset: The name of another data set, as in `data.name`.
        path: Where that data set's files are, or where the run's own have moved to. A downloaded set needs none.
        out: A folder for metrics.json, predictions.csv and report.html.
        data: Recordings in memory, in place of a `dataset`.
        trust_code: Let the run import the modules that it names.
        other_people: Ids that the data set shares with the run only coincide.
        **reading: Fields of `data` for the other data set, such as `fs`.

    Returns:
        What metrics.json holds.
    """
    folder = locate_run(run)
    if out:  # A run's own scores are replaced only by those of its own test examples.
        outputs.check_folder(locate(out), "evaluate", None if dataset or data is not None else folder)
    estimator = load_estimator(folder, trust_code)
    run_folder.check_finished(folder)
    if reading and not dataset:
        raise InputError(f"{', '.join(reading)} can only be set for another data set; give --dataset")
    check_ranges({f"data.{name}": value for name, value in reading.items()}, COMMON)
    if data is not None and (dataset or path):
        raise InputError("give either `data`, or a `dataset` and its `path`")
    if data is not None:
        dataset = memory.NAME
    if not dataset:
        shared_folder.refuse(folder, "give --dataset and --path to score it on yours")

    settings = estimator.config.data
    if dataset and not settings.name == dataset == memory.NAME:
        settings = for_other_set(settings, dataset, "", **reading)
    if path := path or folders.found_again(settings.name, settings.path):
        settings = frozen(settings, {"path": str(on_disk(path, "a data set"))})
    settings = frozen(settings, {"other_people": other_people})
    source = open_source(settings, data)
    if not dataset and not resuming.same_data(estimator.manifest, source, settings):
        raise InputError(f"the files differ from those that {run} was trained on; give --dataset to score them as new")

    examples = prepare(source, estimator.task.sealed(), settings)
    if shared_folder.is_shared(folder):
        results = score_shared(estimator, examples, source, settings)
    else:
        results = score(estimator, split_for_evaluation(examples, source, settings, estimator.task, folder))
    if out:
        write_report(results, locate(out))
    return results.metrics
