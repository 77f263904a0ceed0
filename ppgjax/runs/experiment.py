"""One run, from a config to a finished folder."""

import contextlib
import errno
import os
from collections.abc import Iterable, Iterator, Sequence

from ml_collections import ConfigDict

from ppgjax.config import chosen_fields
from ppgjax.data.examples import prepare
from ppgjax.data.splits import EVERYONE
from ppgjax.errors import InputError
from ppgjax.io.paths import Location, locate
from ppgjax.io.recording import Recording
from ppgjax.models.allocator import release_freed_memory
from ppgjax.runs.dataset import fit_statistics
from ppgjax.runs.estimators import transfer
from ppgjax.runs.method import estimator_class
from ppgjax.runs.reporting import write_report, write_validation
from ppgjax.runs.resolve import resolve
from ppgjax.runs.run import Run
from ppgjax.runs.scoring import score
from ppgjax.runs.splitting.leakage import split
from ppgjax.runs.splitting.splits import Splits
from ppgjax.runs.store import outputs, resuming, run_folder
from ppgjax.tasks.base import Task
from ppgjax.training import devices, mesh
from ppgjax.training.lock import lock_folder


def train(
    config: ConfigDict,
    workdir: str | os.PathLike[str],
    data: Iterable[Recording] | None = None,
    *,
    trust_code: bool = False,
    test: bool = True,
) -> Run:
    """Prepare the data, train, score and report. Calling it again with the same folder resumes.

    Args:
        config: The experiment, such as `experiments.configs.get("vgtl_bp:cpu")`. It is not changed.
        workdir: The run folder, on a disk or under gs://.
        data: Recordings in memory, each with its subject, in place of the config's data set.
        trust_code: Let the other runs that the config builds on import the modules that they name.
        test: False leaves the test examples unscored, as while tuning. The folder then gets validation.json in place
            of metrics.json and the report, and a later call with True scores it without training again.

    Returns:
        The finished run.
    """
    folder, chosen = outputs.check_path(locate(workdir)), chosen_fields(config)
    data = list(data) if isinstance(data, Iterator) else data  # Each stage reads it again.
    config, task, source = resolve(config, data, folder, trust_code)
    if test and config.data.split == EVERYONE:
        raise InputError("data.split=everyone leaves nobody to test on; set it to subject, and give --folds K --final")
    with _naming_a_full_disk(folder), devices.naming_a_lack_of_memory(config.train), lock_folder(folder) as check_lock:
        earlier = resuming.earlier_run(folder)
        resuming.check_config(config, earlier, folder)
        devices.announce(config.name.partition(" (")[0], estimator_class(task).uses_devices)
        pretraining_subjects = transfer.pretraining_subjects(config, folder if earlier else None)

        examples = prepare(source, task.sealed(), config.data)
        splits = split(examples, source, task, pretraining_subjects, folder if earlier else None)
        resuming.check_examples(splits, earlier, folder)

        # A resumed run has the stages' weights in its own checkpoint, and final.py trains those of a final model.
        stages = {} if earlier or config.data.split == EVERYONE else task.stages()
        for name, stage in stages.items():
            train(stage, folder / name, data, test=test)

        estimator = estimator_class(task)(task, _manifest(task, splits, chosen), folder)
        frozen_runs = [locate(run) for run in config.model.runs] or [folder / name for name in task.stages()]
        estimator.fit(splits, frozen_runs, check_lock)

        if not test:
            write_validation(estimator)
        elif mesh.anyone(not (folder / "metrics.json").exists()):
            write_report(score(estimator, splits), folder)
    release_freed_memory()
    return Run(estimator)


@contextlib.contextmanager
def _naming_a_full_disk(folder: Location) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        where = error.filename or folder
        raise InputError(
            f"cannot write to {where} (the disk is full); make room, and the same command resumes"
        ) from error


def _manifest(task: Task, splits: Splits, chosen: Sequence[str]) -> run_folder.Manifest:
    first_batch = task.read_batch(splits.examples.inputs, splits.train.index[:2].to_numpy())
    targets, fitted = fit_statistics(task, splits.train, first_batch)
    fingerprint, simulated = splits.examples.fingerprint, splits.source.simulated
    unchecked = bool(splits.pretraining and splits.pretraining.incomplete)
    return run_folder.Manifest(
        task.config, targets, fitted, fingerprint, simulated, chosen, overlap_unchecked=unchecked
    )
