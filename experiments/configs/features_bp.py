"""Blood pressure from 107 features, by an ensemble."""

from ml_collections import ConfigDict

from experiments.configs.common import (
    ARTERIAL_LINE,
    UNSCREENED,
    base_config,
    extremes_within,
)

EXTREMES = extremes_within((70.0, 220.0), (30.0, 130.0))
CPU = {
    "task.windows_per_record": 100,
    "model.forest.features": (32,),
    "model.forest.trees": (100,),
    "model.forest.leaf": (5,),
    "model.boosting.features": (32,),
    "model.boosting.trees": (100,),
    "model.boosting.depth": (2,),
    "model.boosting.rate": (0.05,),
    "model.svr.features": (32, 200),
    "model.svr.reach": (2.0,),
    "model.svr.cost": (0.3, 1.0),
    "model.svr.rows": (2000,),
    "model.gaussian_process.features": (32, 200),
    "model.gaussian_process.rows": (2000,),
    "model.mlp.features": (32,),
    "model.resnet.width": (8,),
    "model.resnet.steps": (200,),
}
VARIANTS = {
    "cpu": CPU,
    "smoke": CPU | EXTREMES | {"data.max_examples": 192, "model.folds": 2, "model.resnet.steps": (20,)},
    "paper": EXTREMES | UNSCREENED,
    "ppg_only": {"model.demographics": False},
}


def get_config() -> ConfigDict:
    """Return the experiment with the paper's sizes and schedule, and our own screens."""
    config = base_config()
    config.task = {
        "name": "features_bp",
        "fs": 200.0,
        "seconds": 0.0,
        "normalise": True,
        "targets": ("sbp", "dbp"),
        "graph_features": False,
        "extra": (),
        "runs": (),
        "runs_digest": "",
        **ARTERIAL_LINE,
    }
    config.model = {
        "name": "stack",
        "learners": ("ridge", "forest", "svr", "gaussian_process", "boosting", "mlp", "resnet"),
        "demographics": True,
        "correct": True,
        "folds": 5,
        "outlier_share": 0.01,
        "least_known": 0.5,
        "shrinkage": 10.0,
        # Each learner's grid. `features` is how many of the best-ranked it gets.
        "ridge": {"features": (12, 32, 200), "penalty": (30.0, 100.0, 300.0, 1000.0)},
        "forest": {"features": (12, 32, 200), "trees": (500,), "leaf": (3, 5, 10)},
        "svr": {
            "features": (12, 32, 200),
            "cost": (0.3, 1.0, 3.0),
            "reach": (1.0, 2.0),
            "margin": (0.2,),
            "rows": (5000,),
        },
        "gaussian_process": {"features": (12, 32, 200), "noise": (0.3, 1.0), "reach": (2.0, 4.0), "rows": (5000,)},
        "boosting": {"features": (12, 32, 200), "trees": (200, 500), "depth": (2, 4), "leaf": (10,), "rate": (0.02,)},
        "mlp": {"features": (12, 32, 200), "width": (16,), "penalty": (20.0, 60.0), "steps": (60,)},
        "resnet": {"features": (8,), "width": (8, 32), "steps": (200, 2000), "rate": (0.005,), "decay": (0.1,)},
    }
    return config
