"""PPG2ABP: the arterial pressure's waveform from the PPG, by two U-Nets. Start reading at task.py."""

from ppgjax.config.common import COMMON
from ppgjax.config.fields import Field, when, when_set
from ppgjax.config.ranges import (
    NOT_NEGATIVE,
    POSITIVE,
    SECONDS,
    WIDTH,
    Range,
    list_of,
    whole,
)
from ppgjax.methods.ppg2abp.task import Ppg2Abp
from ppgjax.runs.method import Method
from ppgjax.tasks.fields import OF_A_BACKBONE, PRESSURE_LIMITS, WINDOW_SECONDS

REFINED = when("model.name", "unet_multiresunet")

FIELDS = (
    WINDOW_SECONDS,
    *PRESSURE_LIMITS,
    Field("task.least_pulse_pressure", "Windows under this many mmHg are dropped", NOT_NEGATIVE),
    Field("task.wavelet", "The wavelet for denoising", shared=True),
    Field("task.levels", "Its levels", whole(2, 100)),
    Field(
        "task.align",
        "Remove each `record`'s own delay from its pressure, or one `shared` delay from every PPG",
        if_missing="shared",
        shared=True,
    ),
    Field("task.longest_delay", "Seconds by which the PPG may trail the pressure; 0 leaves the delay in", SECONDS),
    Field("thinning.bin_mmhg", "The width of a bin of pressures", POSITIVE, read_if=when_set("thinning.capacity")),
    Field("model.unet", "The width of each level of the first stage", list_of(WIDTH)),
    Field("model.multiresunet", "The same for the second", list_of(WIDTH), read_if=REFINED),
    Field("model.supervision", "The weight of each level's loss", list_of(NOT_NEGATIVE)),
    Field("model.from_ppg", "Correct the PPG, stretched between the mean DBP and SBP", if_missing=False),
    Field("model.extremes", "The weight of a loss on the waveform's maximum and minimum", NOT_NEGATIVE, if_missing=0.0),
    Field(
        "model.foreign_gain",
        "A PPG this many times weaker or stronger than any in training is rescaled",
        Range(float, 1),
        if_missing=2.0,
    ),
    Field("approximation.loss", "The first stage's loss", names_code=True, shared=True, read_if=REFINED),
    Field(
        "approximation.epoch_factor", "Its epochs, as a multiple of `train.epochs`", whole(1, 10**6), read_if=REFINED
    ),
    COMMON["model.name"].meant_as("`unet_multiresunet`, or `unet` for the first stage alone"),
)

METHOD = Method(Ppg2Abp, FIELDS, ignores=("data.ecg", "calibration.head_penalty", "train.shrink", *OF_A_BACKBONE))
