"""The config fields that several methods read."""

from ppgjax.config.fields import Field
from ppgjax.config.ranges import (
    COUNT,
    COUNT_OR_OFF,
    HERTZ,
    NAME_LIST,
    NOT_NEGATIVE,
    SECONDS,
    SHARE_BELOW_1,
    WIDTH,
    Range,
    limits,
    list_of,
    whole,
)

SAMPLES = Field("task.samples", "The length of a window or pulse", whole(4, 10**6))
WINDOW_SECONDS = Field("task.seconds", "The length of a window", SECONDS)
LOWPASS = Field("task.lowpass_hz", "A zero-phase low-pass of the PPG; 0 is off", NOT_NEGATIVE, if_missing=0.0)
TARGETS = Field("task.targets", "The labels to learn", NAME_LIST, shared=True, decides_scores=True)
SHIFT = Field("augment.shift", "In training, start up to this many samples later", COUNT_OR_OFF)
ENCODING = Field(
    "task.encoding",
    "The image: `graph`, `horizontal`, `penetrable`, `gaf`, `recurrence` or `module:function`",
    if_missing="graph",
    names_code=True,
    shared=True,
)
PENETRABLE = Field(
    "task.penetrable",
    "How many samples may block a line of sight in the `penetrable` encoding",
    whole(0, 1000),
    if_missing=1,
)

PRESSURE_LIMITS = (
    Field("task.sbp_limits", "Windows outside these mmHg are dropped", limits(NOT_NEGATIVE)),
    Field("task.dbp_limits", "Windows outside these mmHg are dropped", limits(NOT_NEGATIVE)),
)
# Of a `WindowTask`.
WINDOWS = (
    SAMPLES,
    LOWPASS,
    TARGETS,
    *PRESSURE_LIMITS,
    Field(
        "task.channels",
        "Three of `ppg`, `ecg`, `inverted` and `dppg` (the slope); by default the paper's, given an ECG",
        shared=True,
    ),
    Field("task.classes", "Targets whose numbers are codes of classes", NAME_LIST, shared=True, decides_scores=True),
    Field(
        "task.screen",
        "What judges the PPG in scoring and prediction: the `paper`'s rules, or the `quality` flags",
        if_missing="paper_in_training",
        shared=True,
    ),
    Field("task.entropy_limits", "The paper's rule on the sample entropy of each segment", limits(NOT_NEGATIVE)),
    Field("task.entropy_seconds", "The length of those segments", Range(float, 1, 86400), if_missing=8.0),
    Field("task.entropy_hz", "The rate that they are resampled to for it", HERTZ, if_missing=62.5),
    Field("task.longest_plateau", "The paper's rule on equal samples in a row", COUNT),
)
# Of a `PulseTask`.
PULSES = (
    SAMPLES,
    Field("age.borders", "The first year of each group but the youngest; empty for regression", shared=True),
)
RESNET = (
    SHIFT,
    Field("augment.stretch", "Change the pace by up to this share", SHARE_BELOW_1),
    Field("augment.noise", "Add noise of up to this many standard deviations", NOT_NEGATIVE),
    Field("model.widths", "The channels of the stem and of each block", list_of(WIDTH)),
    Field("model.standardise", "Standardise each window; without it a run is tied to one sensor"),
)
MEMBERS = Field("model.members", "How many networks are averaged", whole(1, 1000))
