"""Importing this module registers each data set with TFDS, under its `data.name`, as a set of recordings."""

import dataclasses
import json
import logging
import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import tensorflow_datasets as tfds
from ml_collections import ConfigDict

from ppgjax.data.code import code_digest
from ppgjax.data.credits import CREDITS, Credit
from ppgjax.data.digests import digest, files_digest
from ppgjax.data.download.folders import downloaded
from ppgjax.data.dropped import Tally
from ppgjax.data.examples import files_key
from ppgjax.data.mixing import AS_SAVED
from ppgjax.data.sources import SOURCES, open_source
from ppgjax.data.sources.labels import SWAPPED, are_swapped, without_pressures
from ppgjax.errors import InputError
from ppgjax.io import readings
from ppgjax.io.recording import Recording

log = logging.getLogger(__name__)

# The fields of a config's `data` section that say what is read, with the values that every experiment starts from.
FIELDS = {"path": "", "subjects": 300, "seconds": 30.0, "drift": 0.0, "seed": 0} | AS_SAVED
del FIELDS["max_examples"]
CHANNELS = {
    "ppg": "Pulses point up. NaN is a gap.",
    "ecg": "Empty if there is none.",
    "abp": "Arterial pressure in mmHg. Empty if there is none.",
}
NUMBERS = {"sbp": "mmHg", "dbp": "mmHg", "age": "years", "height": "cm", "weight": "kg"}


@dataclasses.dataclass
class Reading(tfds.core.BuilderConfig):
    """How a set is read. It is named by a digest of the files, the fields and the code, so no stale copy is reused."""

    fields: dict[str, Any] = dataclasses.field(default_factory=dict)


class Recordings(tfds.core.GeneratorBasedBuilder, skip_registration=True):  # type: ignore[call-arg]
    """A data set's recordings, in their order, as one split."""

    VERSION = tfds.core.Version("1.0.0")

    def __init__(self, **options: Any) -> None:
        tfds.core.utils.gcs_utils._is_gcs_disabled = True  # Or TFDS may ask a cloud bucket about our data set.
        fields = {name: options.pop(name, default) for name, default in FIELDS.items()}
        fields |= {name: os.fspath(fields[name]) for name in ("path", "table")}
        fields["path"] = fields["path"] or downloaded(self.name)
        options["config"] = options.get("config") or self._reading(fields)
        options["file_format"] = options.get("file_format") or "array_record"
        super().__init__(**options)

    def _reading(self, fields: dict[str, Any]) -> Reading:
        if not fields["path"] and "path" in SOURCES[self.name].options:  # Its description needs no files.
            return Reading(name="no_path", fields=fields)
        config = self._section(fields)
        source = open_source(config)
        contents = digest(source.identity or files_digest(source.files), fields | {"path": ""})
        return Reading(name=digest(contents, files_key(source, config, contents), code_digest(source)), fields=fields)

    def _section(self, fields: dict[str, Any]) -> ConfigDict:
        return ConfigDict({"name": self.name, "max_examples": 0} | fields)

    def _info(self) -> tfds.core.DatasetInfo:
        credit = CREDITS.get(self.name, Credit(self.name))
        return tfds.core.DatasetInfo(
            builder=self,
            description=f"{credit.title}, as ppgjax reads it. Split it by subject, never by recording.",
            features=_features(),
            homepage=credit.homepage,
            citation=credit.bibtex(self.name),
            license=credit.licence,
            disable_shuffling=True,
        )

    def _split_generators(self, dl_manager: Any) -> dict[str, Any]:
        if self.builder_config.name == "no_path":
            raise InputError(f"{self.name} has no path; give builder_kwargs={{'path': FOLDER}}, or download it")
        return {"recordings": self._generate_examples()}

    def _generate_examples(self) -> Iterator[tuple[int, dict[str, Any]]]:
        source, tally = open_source(self._section(self.builder_config.fields)), Tally()
        for index in range(len(source)):
            try:
                recording = source.read(index)
            except InputError as error:
                tally.skip(index, error)
                continue
            if are_swapped(recording.labels):
                log.warning("%s: %s, so both are unknown", recording.name, SWAPPED)
                recording = without_pressures(recording)
            tally.warn(recording)
            yield index, _example(recording)
        tally.log_warnings()
        if sum(map(len, tally.skipped.values())) == len(source):
            raise InputError(f"no record of {self.name} can be read; left out: {tally}")
        if tally.skipped:
            log.warning("left out of %s: %s", self.name, tally)


def _features() -> tfds.features.FeaturesDict:
    def exact(shape: tuple[None, ...], doc: str, dtype: Any = np.float64) -> tfds.features.Tensor:
        """Stored as bytes, since TFDS would otherwise round to float32, which breaks the ties that graphs need."""
        return tfds.features.Tensor(shape=shape, dtype=dtype, encoding="bytes", doc=doc)

    labels = {name: exact((), f"In {unit}. NaN if unknown.") for name, unit in NUMBERS.items()}
    labels["sex"] = tfds.features.Text(doc="F or M. Empty if unknown.")
    labels["other"] = tfds.features.Text(doc="Any further labels, as a JSON object.")
    return tfds.features.FeaturesDict(
        {
            "subject": tfds.features.Text(doc="The person, or the nearest that the set has to one."),
            "record": tfds.features.Text(doc="The recording's name, which is unique in the set."),
            "fs": exact((), "The sampling rate in Hz."),
            "signals": {name: exact((None,), doc) for name, doc in CHANNELS.items()},
            "joins": exact((None,), "Samples at which the signals jump. Let no window cross one.", np.int64),
            "cuff": {name: exact((None,), "A cuff's readings, in seconds and mmHg.") for name in readings.COLUMNS},
            "labels": labels,
        }
    )


def _example(recording: Recording) -> dict[str, Any]:
    other = dict(recording.labels)
    labels: dict[str, Any] = {name: np.array(other.pop(name, math.nan), np.float64) for name in NUMBERS}
    labels["sex"] = str(other.pop("sex", ""))
    labels["other"] = json.dumps(other, default=float)
    return {
        "subject": recording.subject,
        "record": recording.name,
        "fs": np.array(recording.fs),
        "signals": {name: recording.signals.get(name, np.empty(0)) for name in CHANNELS},
        "joins": np.array(recording.joins, np.int64),
        "cuff": dict(zip(readings.COLUMNS, recording.cuff_rows.T, strict=True)),
        "labels": labels,
    }


# TFDS registers a builder when its class is made. The class is kept in this module, where pickle looks for it.
for _name in SOURCES:
    _class_name = _name.title().replace("_", "")
    globals()[_class_name] = type(_class_name, (Recordings,), {"name": _name, "__module__": __name__})
