"""PPG2ABP: the arterial pressure's waveform from the PPG, by two U-Nets. Start reading at task.py."""

from ppgjax.methods.ppg2abp.fields import FIELDS
from ppgjax.methods.ppg2abp.task import Ppg2Abp
from ppgjax.runs.method import Method

METHOD = Method(Ppg2Abp, FIELDS)
