"""`ppgjax.download`, and the sets that it knows."""

import logging
import math
import os
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import filelock
from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from ppgjax.data.credits import CREDITS
from ppgjax.data.download import folders, publishers
from ppgjax.data.download.transfer import Transfer
from ppgjax.errors import InputError, choose
from ppgjax.io.paths import on_disk


class Published(NamedTuple):
    """A public set. `records` is 0 if it comes only whole, and otherwise it comes `step` records at a time."""

    fetch: Callable[[Transfer, str, str, int | None], None]
    address: str
    megabytes: float
    records: int = 0
    step: int = 1


PHYSIONET = "https://physionet.org/files"
SETS = {
    "uci": Published(publishers.uci, "https://archive.ics.uci.edu/static/public/340", 3363, 12_000, 3000),
    "ppg_bp": Published(publishers.ppg_bp, "https://ndownloader.figshare.com/files/9441097", 1.5),
    "hb_ppg": Published(publishers.hb_ppg, "https://api.figshare.com/v2/articles/22256143/versions/6", 47),
    "real_world_ppg": Published(
        publishers.real_world_ppg,
        # The workbooks of version 1 have other rows than those that we read.
        "https://data.mendeley.com/public-api/datasets/yynb8t9x3d/files?folder_id=root&version=2",
        3.4,
    ),
    "vitaldb": Published(publishers.vitaldb, f"{PHYSIONET}/vitaldb/1.0.0", 95_000, 6388),
    "bidmc": Published(publishers.bidmc, f"{PHYSIONET}/bidmc/1.0.0", 34, 53),
    "cinc2015": Published(publishers.cinc2015, f"{PHYSIONET}/challenge-2015/1.0.0", 400, 750),
}


def download(
    name: str, to: str | os.PathLike[str] | None = None, records: int | None = None, mirror: str | None = None
) -> Path:
    """Fetch a public data set from its publisher, after which a config needs only its `data.name`.

    It shows the size, licence and citation first. Calling it again goes on after an interruption, replaces damaged
    files, and adds to a part.

    Example:
        ```python
        ppgjax.download("vitaldb", records=20)
        config.data.name = "vitaldb"
        ```

    Args:
        name: `uci`, `ppg_bp`, `hb_ppg`, `real_world_ppg`, `vitaldb`, `bidmc` or `cinc2015`.
        to: A folder for this set alone. The default is that of its last download, or else one in the cache.
        records: Take only this many. Of VitalDB, they are cases that have a PPG and an arterial pressure.
        mirror: The address of a copy of the set's folder, to use in place of the publisher's.

    Returns:
        The folder.
    """
    published = choose(SETS, name, "data set to download")
    _check(name, records, mirror)
    folder = on_disk(to or folders.downloaded(name) or folders.default_folder(name), "a data set").resolve()
    work = _work_folder(name, folder)
    size = 1e6 * published.megabytes * _share(published, records)
    print(_notice(name, size, mirror or published.address, folder), file=sys.stderr)

    options = {"--to": to, "--records": records, "--from": mirror}
    given = [f"{option} {shlex.quote(str(value))}" for option, value in options.items() if value]
    command = " ".join(["ppgjax download", name, *given])
    try:
        with (
            filelock.FileLock(work / "lock", timeout=0),
            tqdm(total=size, unit="B", unit_scale=True) as bar,
            logging_redirect_tqdm([logging.getLogger("ppgjax")]),  # Or a warning would join the bar's line.
        ):
            transfer = Transfer(folder, work, command, bar)
            published.fetch(transfer, published.address, (mirror or "").rstrip("/"), records)
            (work / folders.UNFINISHED).unlink(missing_ok=True)
            bar.total = bar.n
    except filelock.Timeout:
        raise InputError(f"another download is writing to {folder}; wait for it to end") from None
    folders.remember(name, folder)
    return folder


def _check(name: str, records: int | None, mirror: str | None) -> None:
    if records is not None and not SETS[name].records:
        raise InputError(f"{name} is small, and comes only whole; leave out --records")
    if records is not None and records < 1:
        raise InputError("--records takes 1 or more")
    if mirror is not None and not mirror.lower().startswith(("http://", "https://")):
        raise InputError(f"--from takes an http:// or https:// address, not {mirror!r}; a copy on a disk is data.path")


def _work_folder(name: str, folder: Path) -> Path:
    """Make the folders. One with other files is refused, since they could be overwritten or read with the set."""
    work = folder / f"{folders.WORK}{name}"
    if folder.exists() and not work.is_dir() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} is in use for something else; give --to a new or empty folder")
    work.mkdir(parents=True, exist_ok=True)
    return work


def _share(published: Published, records: int | None) -> float:
    """How much of a set is fetched."""
    if not records:
        return 1.0
    return min(math.ceil(records / published.step) * published.step / published.records, 1.0)


def _notice(name: str, size: float, address: str, folder: Path) -> str:
    credit = CREDITS[name]
    return (
        f"{credit.title}: about {tqdm.format_sizeof(size, 'B')}\n"
        f"Licence: {credit.licence}\n"
        f"Please cite: {credit.first_author} et al. {credit.year}, {credit.homepage}\n"
        f"From {address}\nTo {folder}"
    )
