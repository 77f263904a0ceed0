"""Writing a run's results: the tables, report.html and metrics.json."""

import json
import logging
from typing import Any

from ppgjax.data.windows import spread
from ppgjax.io.paths import Location
from ppgjax.runs.estimators.base import Estimator
from ppgjax.runs.scoring import Results
from ppgjax.runs.store import run_folder
from ppgjax.runs.store.files import write_json
from ppgjax.training import mesh

log = logging.getLogger(__name__)

EXAMPLES_SHOWN = 4


def write_report(results: Results, folder: Location) -> None:
    """Write predictions.csv, scored.parquet, report.html and metrics.json. Only the first process writes."""
    mesh.on_leader(lambda: _write(results, folder))


def write_validation(estimator: Estimator) -> None:
    """Write validation.json: how a run that is not tested was trained, and its scores on the validation examples."""
    mesh.on_leader(lambda: write_json(estimator.folder / run_folder.VALIDATION, estimator.summary))


def _write(results: Results, folder: Location) -> None:
    from ppgjax.runs.store.stored import Stored  # The first step should not wait for Matplotlib.

    estimator, test, examples = results.estimator, results.splits.test, results.splits.examples
    shown = test.iloc[spread(len(test), EXAMPLES_SHOWN)]
    inputs: dict[str, Any] = {"dropped": json.dumps(examples.tally.drawings)}
    if (encoded := estimator.illustrate(examples.inputs, shown.index.to_numpy())) is not None:
        inputs |= {"record": shown.record.tolist(), "start": shown.start.tolist(), "encoded": encoded.astype("float32")}
    Stored(results.metrics, estimator.targets, results.scored, estimator.config.to_dict(), inputs).save(folder)
    if not results.metrics["simulated"]:
        log.info("This folder holds personal data; `ppgjax share` writes a run's model without it")
    log.info("Report: %s", folder / "report.html")
