"""Where a data set was downloaded to, and whether it is all there."""

from pathlib import Path

from ppgjax.errors import InputError
from ppgjax.io import paths

NAMES = ("uci", "ppg_bp", "hb_ppg", "real_world_ppg", "vitaldb", "bidmc", "cinc2015")
WORK = ".download-"  # Then the set's name: a hidden folder inside the set's own, which no reader looks into.
UNFINISHED = "unfinished"  # A file in that folder. It holds the command that goes on with the download.


def default_folder(name: str) -> Path:
    """A set's place in the cache."""
    return paths.cache_folder().resolve() / "downloads" / name


def remember(name: str, folder: Path) -> None:
    """Note where a download has finished. A place in the cache is noted by its name, so that the cache can move."""
    default = default_folder(name)
    paths.write(default.with_suffix(".txt"), name if folder == default else str(folder))


def downloaded(name: str) -> str:
    """The folder of a set's latest finished download, or "" if there is none."""
    if name not in NAMES or not (note := default_folder(name).with_suffix(".txt")).is_file():
        return ""
    folder = note.parent / note.read_text(encoding="utf-8")
    return str(folder) if (folder / f"{WORK}{name}").is_dir() else ""


def found_again(name: str, stored: str) -> str:
    """The path that a run has stored. If that is gone, as on another machine, a public set's download stands in."""
    return stored if stored and Path(stored).exists() else downloaded(name) or stored


def checked_path(name: str, path: str) -> str:
    """The path to read a set from: the given one, or else that of its download. Half a download is refused."""
    path = path or downloaded(name)
    if not path and name not in NAMES:
        return path
    root = Path(path).expanduser().absolute() if path else default_folder(name)
    for folder in (root, root.parent):  # The path may name a subfolder, such as vital_files.
        for note in folder.glob(f"{WORK}*/{UNFINISHED}"):
            raise InputError(f"the download in {folder} is not finished; run `{note.read_text('utf-8')}` again")
    if name in NAMES and not (path and root.exists()):
        cause = f"{path} does not exist" if path else f"{name} has not been downloaded"
        raise InputError(f"{cause}; run `ppgjax download {name}`, or give the path of your own copy")
    return path
