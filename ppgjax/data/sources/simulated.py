"""Simulated people, for demos and tests. Results on them say nothing about real ones."""

from ml_collections import ConfigDict

from ppgjax.config.common import COMMON
from ppgjax.config.declarations import check_ranges
from ppgjax.data.simulator import simulate
from ppgjax.data.sources.base import Listed
from ppgjax.io.recording import Recording


class Simulated(Listed):
    """One recording for each subject, which depends on the seed and the subject's number but not on their count."""

    simulated = True
    options = ("subjects", "seconds", "seed", "drift")

    def __init__(self, config: ConfigDict) -> None:
        check_ranges({f"data.{name}": config[name] for name in self.options}, COMMON)
        self.records = range(config.subjects)
        self._seed, self._seconds, self._drift = config.seed, float(config.seconds), float(config.drift)

    def read(self, index: int) -> Recording:
        return simulate(self._seed, self.records[index], self._seconds, self._drift)
