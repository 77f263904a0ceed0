"""The config fields of `track_bp`."""

from dataclasses import replace

from ppgjax.config.common import COMMON, MODEL
from ppgjax.config.fields import Field, when_set
from ppgjax.config.ranges import COUNT, HERTZ, INNER_SHARE, NOT_NEGATIVE, POSITIVE, SOME_SECONDS, Range, limits, whole
from ppgjax.tasks import fields

RATE, CUFF_ERROR, LOW_PRESSURE = HERTZ, Range(float, 0, 20), Range(float, 20, 200)
WITH_NETWORK = when_set("tracking.network")
# The section `pairs` has these fields of `train`, for the stage that trains the network. Each has a value for a config
# that lacks it.
PAIRS = {
    "epochs": 2,
    "batch_size": 32,
    "optimizer": "adam",
    "learning_rate": 1e-3,
    "schedule": "cosine",
    "warmup": 0.0,
    "weight_decay": 0.0,
    "clip_norm": 0.0,
}
OF_THE_NETWORK = ("loss", "augment", "precision", "frozen", "backbone_rate")  # Only that stage reads these of `train`.
IGNORED = ("pooling.seconds", "calibration.head_penalty", "thinning.capacity", "train.shrink")

FIELDS = (
    fields.WINDOW_SECONDS,
    Field(
        "task.memory_seconds", "Features are also averaged over earlier windows, with this time constant", SOME_SECONDS
    ),
    Field("task.features", "Set by the run, from `tracking.features`", if_missing="", names_code=True, shared=True),
    Field(
        "tracking.readings",
        "What calibrates in training and scoring: the arterial `line`, or the records' own `cuff`",
        if_missing="line",
        shared=True,
        decides_scores=True,
    ),
    Field(
        "tracking.cuff_error",
        "The SD of a reading in mmHg, for the main scores and as the default of `predict`",
        CUFF_ERROR,
        if_missing=0.0,
        decides_scores=True,
    ),
    Field("tracking.score_minutes", "The time between readings for the main scores", POSITIVE, decides_scores=True),
    Field("tracking.hypotension_mmhg", "A mean pressure under this is low", LOW_PRESSURE, if_missing=65.0),
    Field(
        "tracking.sensitivity",
        "Alarms are scored at the threshold that finds this share of the training people's low windows",
        INNER_SHARE,
        if_missing=0.8,
    ),
    Field(
        "tracking.model",
        "`module:name` of your own model, in place of ours",
        if_missing="",
        names_code=True,
        shared=True,
    ),
    Field(
        "tracking.features",
        "`module:name` of a function that gives more numbers for each window",
        if_missing="",
        names_code=True,
        shared=True,
    ),
    Field("tracking.kept_readings", "How many of the latest readings an estimate uses", whole(1, 128), if_missing=64),
    Field("tracking.episodes", "How many schedules of readings, drawn at random, it learns from", whole(1, 10**7)),
    Field(
        "tracking.epoch_steps",
        "The fewest steps in an epoch; the schedules are repeated to fill them",
        whole(1, 10**5),
        if_missing=1,
    ),
    Field(
        "tracking.every_limits",
        "The fewest and most minutes between their readings",
        limits(POSITIVE),
        decides_scores=True,
    ),
    Field("tracking.penalty", "A factor on the penalty on large weights", NOT_NEGATIVE, if_missing=1.0),
    Field("tracking.folds", "Inner folds, which show how unlike the others a new person's pulse is", whole(2, 100)),
    Field("tracking.shape", "Use the measured shape of the beat, beside any network's features"),
    Field(
        "tracking.timing",
        "With that, also its widths and turning points, and the trends of its height and length",
        if_missing=False,
        read_if=when_set("tracking.shape"),
    ),
    Field("tracking.network", "Train a network on images of pairs of beats, and use its features"),
    Field("tracking.network_only", "Set by the run, for the stage that trains the network on pairs of windows"),
    Field(
        "tracking.image_step",
        "Draw every so many samples of the beat; 2 gives a quarter of the pixels",
        COUNT,
        read_if=WITH_NETWORK,
    ),
    fields.PENETRABLE,
    fields.SAMPLES.meant_as("The samples of the median beat that are drawn, up to 128").only(WITH_NETWORK),
    fields.ENCODING.meant_as("The image of the median beat, as for `vgtl_bp`").only(WITH_NETWORK),
    *(field.only(WITH_NETWORK) for field in (*MODEL, *(COMMON[f"train.{name}"] for name in OF_THE_NETWORK))),
    *(
        replace(COMMON[f"train.{name}"], name=f"pairs.{name}", if_missing=value)
        .meant_as(f"`train.{name}` for the network on pairs of beats")
        .only(WITH_NETWORK)
        for name, value in PAIRS.items()
    ),
    COMMON["data.ecg"].only(when_set("tracking.features")),
    COMMON["train.epochs"].meant_as("Passes over the `tracking.episodes`"),
    COMMON["data.max_examples"].meant_as("Take about this many, from the start of each record; 0 takes all"),
    COMMON["task.windows_per_record"].meant_as("Take only the first so many windows of a record; 0 takes all"),
    COMMON["task.fs"].meant_as("The rate that beats are measured at; it must be 100"),
)
