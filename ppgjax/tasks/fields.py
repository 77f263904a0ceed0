"""The config fields that several methods read."""

from ppgjax.config.common import COMMON
from ppgjax.config.fields import Field, When, when_unset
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


def _learns(label: str) -> When:
    return When(
        f"task.targets has {label}", lambda config: label in map(str.lower, config.get("task.targets", [label]))
    )


PENETRABLE_IMAGES = When(
    "task.encoding is penetrable",
    lambda config: "penetrable" in (config["task.encoding"], *config.get("task.part_encodings", ())),
)
BY_THE_PAPERS_RULES = When(
    "task.screen is paper, or task.arterial_screen is false",
    lambda config: config["task.screen"] != "quality" or not config["task.arterial_screen"],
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
    read_if=PENETRABLE_IMAGES,
)

PRESSURE_LIMITS = (
    Field("task.sbp_limits", "Windows outside these mmHg are dropped", limits(NOT_NEGATIVE), read_if=_learns("sbp")),
    Field("task.dbp_limits", "Windows outside these mmHg are dropped", limits(NOT_NEGATIVE), read_if=_learns("dbp")),
)
# Of a `WindowTask`.
WINDOWS = (
    SAMPLES,
    LOWPASS,
    TARGETS,
    COMMON["data.ecg"].only(
        When("task.channels has ecg", lambda config: "ecg" in (config["task.channels"] or ["ecg"]))
    ),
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
    Field(
        "task.entropy_limits",
        "The paper's rule on the sample entropy of each segment",
        limits(NOT_NEGATIVE),
        read_if=BY_THE_PAPERS_RULES,
    ),
    Field(
        "task.entropy_seconds",
        "The length of those segments",
        Range(float, 1, 86400),
        if_missing=8.0,
        read_if=BY_THE_PAPERS_RULES,
    ),
    Field(
        "task.entropy_hz",
        "The rate that they are resampled to for it",
        HERTZ,
        if_missing=62.5,
        read_if=BY_THE_PAPERS_RULES,
    ),
    Field("task.longest_plateau", "The paper's rule on equal samples in a row", COUNT, read_if=BY_THE_PAPERS_RULES),
)
OWN_LOSS = When(
    "it names a loss of your own, since classes have cross-entropy", lambda config: ":" in config["train.loss"]
)
OWN_LOSS_OR_AGE = When(
    f"age.borders is empty, or {OWN_LOSS.words}", lambda config: not config["age.borders"] or OWN_LOSS.holds(config)
)
RISING_YEARS = Range(int, 1, length=(0, 1000), rising=True)
# Of a `PulseTask`.
PULSES = (
    SAMPLES,
    COMMON["pooling.seconds"].only(when_unset("age.borders")),
    COMMON["train.shrink"].only(when_unset("age.borders")),
    COMMON["train.loss"].only(OWN_LOSS_OR_AGE),
    Field("age.borders", "The first year of each group but the youngest; empty for regression", RISING_YEARS),
)
RESNET = (
    SHIFT,
    Field("augment.stretch", "Change the pace by up to this share", SHARE_BELOW_1),
    Field("augment.noise", "Add noise of up to this many standard deviations", NOT_NEGATIVE),
    Field(
        "model.widths", "The channels of the stem and of each block", list_of(WIDTH), read_if=when_unset("model.name")
    ),
    Field("model.standardise", "Standardise each window; without it a run is tied to one sensor"),
)
MEMBERS = Field("model.members", "How many networks are averaged", whole(1, 1000))


# The common fields that a method has no use for if it reads no arterial line, has no backbone, or estimates no number.
OF_THE_ARTERIAL_LINE = ("data.abp", "task.labels", "task.arterial_screen", "calibration.head_penalty")
OF_A_BACKBONE = ("train.backbone_rate", "train.frozen")
OF_NUMBERS = ("pooling.seconds", "train.shrink")
