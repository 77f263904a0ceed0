"""The config fields of `track_bp`."""

from ppgjax.config.common import COMMON, MODEL, TRAIN
from ppgjax.config.fields import Field, when_set
from ppgjax.config.ranges import (
    COUNT,
    POSITIVE,
    SOME_SECONDS,
    limits,
    whole,
)
from ppgjax.tasks import fields

FIELDS = (
    fields.WINDOW_SECONDS,
    fields.PENETRABLE,
    *(field.only(when_set("tracking.network")) for field in (*MODEL, *TRAIN)),
    Field(
        "task.memory_seconds", "Features are also averaged over earlier windows, with this time constant", SOME_SECONDS
    ),
    Field("tracking.shape", "Use the measured shape of the beat, beside any network's features"),
    Field("tracking.network", "Train a network on images of pairs of beats, and use its features"),
    Field("tracking.image_step", "Draw every so many samples of the beat; 2 gives a quarter of the pixels", COUNT),
    Field("tracking.episodes", "How many stretches of readings, drawn at random, it learns from", COUNT),
    Field(
        "tracking.every_limits",
        "The fewest and most minutes between their readings",
        limits(POSITIVE),
        decides_scores=True,
    ),
    Field(
        "tracking.folds", "Inner folds, which choose the penalty and the kernel and give the intervals", whole(2, 10**6)
    ),
    Field("tracking.score_minutes", "The time between readings for the main scores", POSITIVE, decides_scores=True),
    Field("tracking.network_only", "Set by the run, for the stage that trains the network on pairs of windows"),
    fields.SAMPLES.meant_as("The samples of the median beat that are drawn, up to 128"),
    fields.ENCODING.meant_as("The image of the median beat, as for `vgtl_bp`"),
    COMMON["data.max_examples"].meant_as("Take about this many, from the start of each record; 0 takes all"),
    COMMON["task.windows_per_record"].meant_as("Take only the first so many windows of a record; 0 takes all"),
    COMMON["task.fs"].meant_as("The rate that beats are measured at; it must be 100"),
)
