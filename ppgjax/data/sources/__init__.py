"""Data sets, each read where it lies as numbered recordings."""

from typing import Any

from ml_collections import ConfigDict

from ppgjax.config import frozen
from ppgjax.data.download.folders import checked_path
from ppgjax.data.sources import memory
from ppgjax.data.sources.apg_types import ApgTypes
from ppgjax.data.sources.base import Source
from ppgjax.data.sources.folder import Folder
from ppgjax.data.sources.hb_ppg import HbPpg
from ppgjax.data.sources.ppg_bp import PpgBp
from ppgjax.data.sources.pulsedb import PulseDb
from ppgjax.data.sources.real_world_ppg import RealWorldPpg
from ppgjax.data.sources.simulated import Simulated
from ppgjax.data.sources.uci import Uci
from ppgjax.data.sources.vitaldb import VitalDb
from ppgjax.data.sources.wfdb import Wfdb
from ppgjax.errors import InputError
from ppgjax.registry import look_up

__all__ = ["SOURCES", "Source", "open_source"]


SOURCES: dict[str, type[Source]] = {
    "simulated": Simulated,
    "uci": Uci,
    "wfdb": Wfdb,
    "bidmc": Wfdb,
    "cinc2015": Wfdb,
    "vitaldb": VitalDb,
    "ppg_bp": PpgBp,
    "hb_ppg": HbPpg,
    "real_world_ppg": RealWorldPpg,
    "pulsedb": PulseDb,
    "folder": Folder,
    "apg_types": ApgTypes,
}
OPTIONS = ("path", "table", "fs", "ppg", "ecg", "abp", "polarity", "subjects", "seconds", "seed", "drift")


def open_source(config: ConfigDict, recordings: Any = None) -> Source:
    """Open a data set.

    `config` is the `data` section of a config. Its `name` is one of `SOURCES`, or a user's "module:name" of either a
    `Source` or a function from that section to recordings. Without a `path`, a public set is read from where
    `ppgjax download` has put it.
    """
    if recordings is not None:
        return memory.Memory(recordings)
    if config.name == memory.NAME:
        raise InputError("this run's recordings were in memory; give them again as `data`, or name a data set")
    source = look_up(SOURCES, config.name, "data set")
    if (path := checked_path(config.name, config.get("path", ""))) != config.get("path", ""):
        config = frozen(config, {"path": path})
    return opened if isinstance(opened := source(config), Source) else memory.Memory(opened)
