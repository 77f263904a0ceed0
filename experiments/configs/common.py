"""The fields that every experiment has. `ppgjax/config/common.py` says what each means."""

from ml_collections import ConfigDict

SMOKE = {"data.max_examples": 192, "model.weights": "none", "train.epochs": 2, "train.batch_size": 16}
# For published weights: the heads start alone, and the backbone then warms up to a lower rate.
FINE_TUNING = {"train.warmup": 0.02, "train.frozen": 0.02, "train.backbone_rate": 0.3}
FROM_SCRATCH = {"model.weights": "none", "train.frozen": 0.0, "train.backbone_rate": 1.0}
# Our own screen and labels of an arterial line. The limits are wide enough to keep shock and crisis.
ARTERIAL_LINE = {
    "labels": "beats",
    "arterial_screen": True,
    "windows_per_record": 0,
    "sbp_limits": (40.0, 260.0),
    "dbp_limits": (20.0, 160.0),
}
LOWPASS_HZ = 8.0  # Without a low-pass, a sensor's noise redraws the graphs.
UNFILTERED = {"task.lowpass_hz": 0.0}
UNSCREENED = {"task.arterial_screen": False}


def extremes_within(sbp: tuple[float, float], dbp: tuple[float, float]) -> dict[str, object]:
    """Label as the papers do: by a window's highest and lowest pressure, within these limits in mmHg."""
    return {"task.labels": "extremes", "task.sbp_limits": sbp, "task.dbp_limits": dbp}


def base_config() -> ConfigDict:
    """Return the common fields with their defaults. An experiment adds its `task` and `model` sections."""
    return ConfigDict(
        {
            "name": "",
            "seed": 0,
            "data": {
                "name": "simulated",
                "path": "",
                "split": "subject",
                "validation": 0.1,
                "test": 0.2,
                "folds": 0,
                "fold": 0,
                "fold_file": "",
                "exclude": "",
                "also": (),
                "other_people": False,
                "max_examples": 0,
                "workers": -1,
                "beam": (),
                # How the `wfdb` and `folder` sets read their files.
                "fs": 0.0,
                "ppg": "",
                "ecg": "",
                "abp": "",
                "polarity": "auto",
                "table": "",
                # The simulator.
                "subjects": 300,
                "seconds": 30.0,
                "drift": 0.0,
                "seed": 0,
            },
            "pooling": {"seconds": 0.0},
            "calibration": {"head_penalty": 0.1},
            "train": {
                "epochs": 50,
                "batch_size": 64,
                "accumulate": 1,
                "precision": "float32",
                "loss": "mae",
                "optimizer": "adam",
                "optimizer_options": (),
                "augment": "",
                "learning_rate": 1e-4,
                "backbone_rate": 1.0,
                "frozen": 0.0,
                "weight_decay": 0.0,
                "clip_norm": 0.0,
                "schedule": "constant",
                "warmup": 0.0,
                "plateau_patience": 5,
                "plateau_factor": 0.1,
                "stop_patience": 0,
                "average": 0.0,
                "shrink": False,
                "shrink_slope": 0.5,
                "shrink_subjects": 5.0,
                "checkpoint_steps": 1000,
                "profile_steps": 0,
            },
        }
    )
