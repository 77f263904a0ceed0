"""Simulated people, for demos and tests. Results on them say nothing about real ones."""

from ml_collections import ConfigDict

from ppgjax.config.common import COMMON
from ppgjax.config.declarations import check_ranges
from ppgjax.data.simulator import simulate
from ppgjax.data.sources.base import Source
from ppgjax.io.recording import Recording


class Simulated(Source):
    """One recording for each subject, which depends on the seed and the subject's number but not on their count."""

    simulated = True
    options = ("subjects", "seconds", "seed", "drift")

    def __init__(self, config: ConfigDict) -> None:
        check_ranges({f"data.{name}": config[name] for name in self.options}, COMMON)
        self._drift = float(config.drift)
        self._subjects, self._seconds, self._seed = config.subjects, float(config.seconds), config.seed

    def __len__(self) -> int:
        return self._subjects

    def read(self, index: int) -> Recording:
        """Simulate the person with this number."""
        return simulate(self._seed, range(len(self))[index], self._seconds, self._drift)
