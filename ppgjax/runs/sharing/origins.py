"""The published weights that a run descends from, since their licence may bind it."""

from collections.abc import Collection

from ppgjax.errors import InputError
from ppgjax.io.paths import Location, children
from ppgjax.models.backbones import published
from ppgjax.runs.store import run_folder, shared_folder
from ppgjax.runs.store.files import read_metrics
from ppgjax.runs.store.hub import locate_run

KEY = "published_weights"  # Of metrics.json.


def published_weights(folder: Location, visited: Collection[str] = ()) -> dict[str, bool]:
    """Name the backbones whose published weights a run began from, through its stages and the runs that it builds on.

    A name has True if that is certain. It has False if the trail ends first: at a user's file of weights, or at a run
    that is gone. Scoring stores the answer, so that it outlasts those runs.
    """
    stored = read_metrics(folder / "metrics.json") if (folder / "metrics.json").is_file() else {}
    if KEY in stored:
        return stored[KEY]
    config = run_folder.Manifest.load(folder).config
    model = config.model
    backbones = [name for name in model.parts or [model.name] if published(name)]
    if model.weights == "imagenet" and not model.runs:
        return dict.fromkeys(backbones, True)
    possible = dict.fromkeys(backbones, False)
    if shared_folder.is_shared(folder):  # Its config does not name what it began from.
        return possible

    stages = [x for x in children(folder) if (x / "config.json").is_file() and not shared_folder.is_shared(x)]
    pretrained = [] if model.weights in ("none", "imagenet") else [model.weights]
    stacked = [run for path in run_folder.stacked_runs(config) for run in run_folder.run_folders(locate_run(path))]
    visited, found = {*visited, str(folder.resolve())}, dict[str, bool]()
    for name in [*(model.runs or pretrained), *stages, *stacked]:
        try:
            earlier = locate_run(name)
            theirs = possible if str(earlier.resolve()) in visited else published_weights(earlier, visited)
        except InputError:
            theirs = possible
        found |= {backbone: certain or found.get(backbone, False) for backbone, certain in theirs.items()}
    return found
