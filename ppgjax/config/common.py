"""The fields that every method has. Their defaults are in `experiments/configs/common.py`."""

from ppgjax.config.fields import Field, When, when, when_set, when_unset
from ppgjax.config.ranges import (
    COUNT,
    COUNT_OR_OFF,
    HERTZ,
    INNER_SHARE,
    NOT_NEGATIVE,
    POSITIVE,
    SEED,
    SHARE,
    SHARE_BELOW_1,
    WIDTH,
    Range,
    list_of,
    whole,
)

ONE_TEST_SET = When("there are no folds", lambda config: not (config["data.folds"] or config["data.fold_file"]))
MEETS_OTHER_PEOPLE = When(
    "the run learns from data.also or from another run",
    lambda config: (
        config["model.weights"] not in ("none", "imagenet")
        or any(config.get(name) for name in ("data.also", "model.runs", "task.runs"))
    ),
)

DATA = (
    Field("data.name", "The data set, or `module:name`", names_code=True, decides_scores=True),
    Field(
        "data.path", "Its files; if empty, where `ppgjax download` has put them", may_change=True, decides_scores=True
    ),
    Field(
        "data.split",
        "`subject`, or the papers' leaky `example`. `--final` sets `everyone`",
        shared=True,
        splits=True,
        decides_scores=True,
    ),
    Field(
        "data.validation",
        "The share of subjects, or of examples, for validation",
        INNER_SHARE,
        splits=True,
        decides_scores=True,
    ),
    Field("data.test", "The share for testing", SHARE_BELOW_1, splits=True, decides_scores=True, read_if=ONE_TEST_SET),
    Field("data.folds", "If above 0, test on one of this many folds", COUNT_OR_OFF, splits=True),
    Field("data.fold", "Which fold, from 0", COUNT_OR_OFF, splits=True),
    Field(
        "data.fold_file",
        "A table of each subject's fold, in place of a random split",
        if_missing="",
        splits=True,
        decides_scores=True,
    ),
    Field(
        "data.exclude",
        "A run whose test subjects, and on UCI their neighbours, are left out",
        splits=True,
        decides_scores=True,
    ),
    Field(
        "data.also",
        "More data sets to train on, each `NAME=PATH`, or the `NAME` of a downloaded one",
        if_missing=(),
        names_code=True,
        splits=True,
    ),
    Field(
        "data.other_people",
        "Ids shared with `data.also` or another run belong to other people",
        if_missing=False,
        splits=True,
        read_if=MEETS_OTHER_PEOPLE,
    ),
    Field(
        "data.max_examples",
        "Take about this many of each data set, spread over the records; 0 takes all",
        COUNT_OR_OFF,
        if_missing=0,
        decides_scores=True,
        of_files=True,
    ),
    Field(
        "data.workers",
        "Processes that prepare; 0 is one a core, memory allowing, and -1 is that for `vitaldb` and otherwise one",
        whole(-1, 4096),
        may_change=True,
        read_if=when_unset("data.beam"),
    ),
    Field("data.beam", "Apache Beam's flags, to prepare on a Beam runner", may_change=True),
    Field(
        "data.fs",
        "`folder` and `wfdb`: the rate in Hz; 0 takes each file's",
        Range(float, 0, 10**6),
        if_missing=0.0,
        of_files=True,
    ),
    Field("data.ppg", "The PPG's channel", if_missing="", of_files=True),
    Field("data.ecg", "The ECG's channel", if_missing="", of_files=True),
    Field("data.abp", "The arterial pressure's channel", if_missing="", of_files=True),
    Field("data.polarity", "`auto`, `upright` or `inverted`", if_missing="auto", shared=True, of_files=True),
    Field(
        "data.table",
        "The table of subjects and labels, if it is not found",
        if_missing="",
        decides_scores=True,
        of_files=True,
    ),
    Field("data.subjects", "`simulated`: how many people", whole(1, 10**7), decides_scores=True),
    Field("data.seconds", "`simulated`: the length of a recording", Range(float, 1, 86_400)),
    Field(
        "data.drift",
        "`simulated`: how far SBP wanders over hours, as an SD in mmHg",
        Range(float, 0, 30),
        if_missing=0.0,
    ),
    Field("data.seed", "`simulated`: which population", whole(0), decides_scores=True),
)
TASK = (
    Field("task.name", "The method, or `module:name`", names_code=True, shared=True),
    Field("task.fs", "The rate in Hz that signals are resampled to", HERTZ),
    Field(
        "task.arterial_screen",
        "Drop windows whose arterial line is [faulty, or does not pulse with the PPG](labels.md)",
        if_missing=False,
    ),
    Field(
        "task.labels",
        "SBP and DBP from an arterial line: a window's `extremes`, or the medians over its `beats`",
        if_missing="extremes",
        shared=True,
    ),
    Field(
        "task.windows_per_record",
        "Take at most this many windows of a record, evenly spread; 0 takes all",
        COUNT_OR_OFF,
        if_missing=0,
    ),
)
MODEL = (
    Field("model.name", "The network, or `module:name`", if_missing="", names_code=True, shared=True),
    Field("model.weights", "`imagenet`, `none`, a weights file or a run folder", if_missing="none"),
    Field("model.centre", "Standardise the features before the heads", if_missing=False),
    Field("model.head", "The heads' hidden widths", list_of(WIDTH, fewest=0), if_missing=()),
    Field(
        "model.imagenet_layer",
        "Keep the 1000-way layer under the head",
        if_missing=False,
        read_if=When("model.name is one of our networks", lambda config: ":" not in config["model.name"]),
    ),
    Field("model.runs", "Finished `vgtl_bp` runs to join", if_missing=()),
    Field(
        "model.parts",
        "Networks to train first, if there are no `model.runs`",
        if_missing=(),
        names_code=True,
        shared=True,
    ),
)
TRAIN = (
    Field("train.epochs", "Passes over the training examples", whole(1, 10**6)),
    Field("train.batch_size", "Shared among all devices", whole(1, 10**6)),
    Field("train.accumulate", "Batches for each update; batch normalisation still sees one at a time", whole(1, 10**6)),
    Field(
        "train.precision",
        "`float32`, `tensorfloat32` (for accelerators) or `bfloat16`; weights and evaluation stay float32",
        shared=True,
    ),
    Field("train.loss", "`mae`, `mse` or `module:name`; classes use cross-entropy", names_code=True, shared=True),
    Field(
        "train.optimizer",
        "`adam`, `nadam`, `muon`, any of Optax's that needs only gradients, or `module:name`",
        names_code=True,
        shared=True,
    ),
    Field("train.optimizer_options", "Its further arguments, such as `momentum=0.9`", if_missing=(), shared=True),
    Field("train.augment", "`module:name` of your own augmentation", if_missing="", names_code=True, shared=True),
    Field("train.learning_rate", "The peak rate", POSITIVE),
    Field("train.backbone_rate", "The backbone's rate, as a share of the heads'", NOT_NEGATIVE, if_missing=1.0),
    Field("train.frozen", "The share of the first steps in which only the heads learn", SHARE, if_missing=0.0),
    Field("train.weight_decay", "Decoupled, and on kernels only", NOT_NEGATIVE),
    Field("train.clip_norm", "The largest gradient norm; 0 is off", NOT_NEGATIVE),
    Field("train.schedule", "`constant`, `cosine` or `plateau`", shared=True),
    Field("train.warmup", "The share of the steps in which the rate rises", SHARE_BELOW_1),
    Field(
        "train.plateau_patience",
        "Epochs with no new best before `plateau` lowers the rate",
        COUNT,
        read_if=when("train.schedule", "plateau"),
    ),
    Field(
        "train.plateau_factor",
        "What it then multiplies the rate by",
        Range(float, 0, 1, above=True),
        read_if=when("train.schedule", "plateau"),
    ),
    Field("train.stop_patience", "Stop after this many epochs with no new best; 0 never does", COUNT_OR_OFF),
    Field(
        "train.average",
        "Keep the mean weights of this last share of the steps; 0 keeps the best epoch's",
        SHARE,
        if_missing=0.0,
    ),
    Field(
        "train.shrink",
        "Shrink estimates towards the training median, as far as validation subjects justify",
        if_missing=False,
        read_if=when("data.split", "subject"),
    ),
    Field(
        "train.shrink_slope",
        "The slope of that shrinkage that is assumed before the validation subjects are seen",
        SHARE,
        if_missing=0.5,
        read_if=when_set("train.shrink"),
    ),
    Field(
        "train.shrink_subjects",
        "The weight of that assumption, in subjects",
        NOT_NEGATIVE,
        if_missing=5.0,
        read_if=when_set("train.shrink"),
    ),
    Field("train.checkpoint_steps", "Steps between checkpoints within an epoch", COUNT, may_change=True),
    Field("train.profile_steps", "Profile this many steps into `tensorboard/`", COUNT_OR_OFF, may_change=True),
)
OTHERS = (
    Field("seed", "Decides the split, the first weights and the order of batches", SEED),
    Field(
        "pooling.seconds",
        "Average numeric estimates over this span, centred on each window",
        NOT_NEGATIVE,
        if_missing=0.0,
    ),
    Field("thinning.capacity", "A bin's room, in average bins; 0 keeps all", NOT_NEGATIVE, if_missing=0.0),
    Field(
        "calibration.head_penalty",
        "The ridge penalty on a calibration's head, as a share of its inputs' variance",
        NOT_NEGATIVE,
        if_missing=0.1,
    ),
)

COMMON = {field.name: field for field in (*DATA, *TASK, *MODEL, *TRAIN, *OTHERS)}
