"""New heads on the joined features of two trained vgtl_bp networks."""

from ml_collections import ConfigDict

from experiments.configs import vgtl_bp

CPU, SMOKE = (
    {field: value for field, value in fields.items() if field != "model.name"}
    for fields in (
        vgtl_bp.CONVNEXT | vgtl_bp.CHANNELS["ppg_only"] | {"pooling.seconds": 30.0},
        vgtl_bp.VARIANTS["smoke"],
    )
)
VARIANTS = {
    "cpu": CPU | vgtl_bp.CAPPED | {"model.parts": ("convnextv2_bn_cpu", "coatnet_cpu"), "train.epochs": 6},
    "smoke": SMOKE | {"model.parts": ("cnn_cpu", "cnn_cpu"), "train.epochs": 1},
    "paper": vgtl_bp.PAPER,
    **vgtl_bp.CHANNELS,
}


def get_config() -> ConfigDict:
    """Return the experiment with the paper's sizes and schedule, and our own screens."""
    config = vgtl_bp.get_config()
    config.task.name = "vgtl_bp_concat"
    config.task.part_encodings = ()
    config.data.name = ""  # That of `model.runs`, or without them the simulator.
    config.model = {
        "runs": (),
        "parts": ("convnextv2_tiny", "coatnet_0_rw_224"),
        "weights": config.model.weights,
        "centre": config.model.centre,
        "head": config.model.head,
    }
    return config
