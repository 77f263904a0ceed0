"""Writing a run's results: the tables, report.html and metrics.json."""

import logging

from ppgjax.data.windows import spread
from ppgjax.evaluation import paired
from ppgjax.io import spreadsheet
from ppgjax.io.paths import Location, write
from ppgjax.runs.estimators.base import Estimator
from ppgjax.runs.method import method_of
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
    from ppgjax.evaluation.report import page  # The first step should not wait for Matplotlib.
    from ppgjax.runs.store import stored

    estimator, predictions = results.estimator, results.predictions
    samples = predictions.iloc[spread(len(predictions), EXAMPLES_SHOWN)]
    encoded = estimator.illustrate(results.splits.examples.inputs, samples.index.to_numpy())
    config, drawings = estimator.config.to_dict(), results.splits.examples.tally.drawings
    own = method_of(results.metrics).sections
    sections = page.sections(results.metrics, estimator.targets, predictions, samples, encoded, drawings, own)
    write(folder / "predictions.csv", spreadsheet.to_csv(predictions))
    write(folder / paired.SCORED, results.scored.to_parquet(index=False))
    stored.save_inputs(folder, samples, encoded, drawings)
    write(folder / "report.html", page.page(results.metrics, config, sections))
    write_json(folder / "metrics.json", results.metrics)  # Last, since it shows that a run is finished.
    if not results.metrics["simulated"]:
        log.info("This folder holds personal data; `ppgjax share` writes a run's model without it")
    log.info("Report: %s", folder / "report.html")
