"""PPG2ABP: the arterial pressure's waveform from the PPG, by two U-Nets. Start reading at task.py."""

from ppgjax.methods.ppg2abp.fields import FIELDS
from ppgjax.methods.ppg2abp.task import Ppg2Abp
from ppgjax.runs.method import Method
from ppgjax.tasks.fields import OF_A_BACKBONE

METHOD = Method(Ppg2Abp, FIELDS, ignores=("data.ecg", "calibration.head_penalty", "train.shrink", *OF_A_BACKBONE))
