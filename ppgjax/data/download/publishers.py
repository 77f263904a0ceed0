"""How each publisher lays out its set, and which of its files are fetched.

Each function takes the publisher's address, a mirror's ("" for none) and a number of records (None for all).
"""

import contextlib
import csv
import json
import logging
import math
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath

from stream_unzip import UnzipError, stream_unzip

from ppgjax.data.download.transfer import DamagedError, MissingError, Transfer, checksum_of
from ppgjax.data.sources.vitaldb import TABLE, TRACKS
from ppgjax.errors import InputError
from ppgjax.io.readers.contents import Notes
from ppgjax.io.readers.devices import vital

log = logging.getLogger(__name__)

SUMS = "SHA256SUMS.txt"
UCI_ZIP = "cuff+less+blood+pressure+estimation.zip"
UCI_PARTS, UCI_PART_RECORDS = 4, 3000
PPG_BP_ZIP, PPG_BP_MD5 = "PPG-BP Database.zip", "3b8eae44f45799aeb3c5f55af8589828"
HB_PPG_ZIP, HB_PPG_MD5 = "Hb_PPG_Dataset.zip", "59bd26271695e5e9ada8e42c841568b5"


def uci(transfer: Transfer, address: str, mirror: str, records: int | None) -> None:
    """Unpack the parts as the zip arrives, so that the first is of use even if the stream never reaches its end.

    UCI publishes no checksum but those inside the zip. Each part's own is noted, to check it by on a later run.
    """
    url, archive = f"{mirror or address}/{UCI_ZIP}", transfer.work / UCI_ZIP
    count = min(math.ceil(records / UCI_PART_RECORDS), UCI_PARTS) if records else UCI_PARTS
    notes = {f"Part_{n}.mat": transfer.work / f"Part_{n}.sha256" for n in range(1, count + 1)}
    missing = {name for name, note in notes.items() if not _is_as_noted(transfer.folder / name, note)}

    def unpack(chunks: Iterator[bytes]) -> None:
        try:
            for member, _, content in stream_unzip(chunks):
                with (part := transfer.work / "unpacked").open("wb") as file:
                    file.writelines(content)
                if (name := PurePosixPath(member.decode(errors="replace")).name) in missing:
                    notes[name].write_text(checksum_of(part))
                    transfer.place(part, name)
                    missing.remove(name)
                if not missing:
                    return
        except UnzipError as error:
            raise DamagedError("is a damaged zip") from error
        finally:
            (transfer.work / "unpacked").unlink(missing_ok=True)

    if missing:
        transfer.follow(url, archive, unpack)
    archive.unlink(missing_ok=True)
    if len(missing) == count:
        raise InputError(f"{url} holds no Part_1.mat; give --from a mirror that has the published zip")
    if missing:
        log.warning("%s lacks %s, so this is not the whole set", url, ", ".join(sorted(missing)))


def _is_as_noted(file: Path, note: Path) -> bool:
    return file.is_file() and note.is_file() and checksum_of(file) == note.read_text()


def ppg_bp(transfer: Transfer, address: str, mirror: str, records: int | None) -> None:
    """One zip on figshare, whose address is known."""
    _fetch_zip(transfer, PPG_BP_ZIP, PPG_BP_MD5, mirror, lambda: address)


def hb_ppg(transfer: Transfer, address: str, mirror: str, records: int | None) -> None:
    """One zip on figshare, whose address is in the description of that version of the set."""

    def look_up() -> str:
        with _understanding(address):
            files = json.loads(transfer.text(address))["files"]
            return {file["name"]: file["download_url"] for file in files}[HB_PPG_ZIP]

    _fetch_zip(transfer, HB_PPG_ZIP, HB_PPG_MD5, mirror, look_up)


def _fetch_zip(transfer: Transfer, name: str, md5: str, mirror: str, published_url: Callable[[], str]) -> None:
    """Fetch a zip and unpack it. It is kept, so that a later run needs no network."""
    checksum = md5
    if mirror:
        with contextlib.suppress(MissingError):
            checksum = _checksums(transfer, mirror).get(name, checksum)
    if not transfer.has(transfer.work / name, checksum):
        transfer.fetch(f"{mirror}/{name}" if mirror else published_url(), name, checksum)
    if checksum_of(transfer.work / name, md5) != md5:
        log.warning("The mirror's %s matches its own %s, but is not the published one", name, SUMS)
    _unzip(transfer, name)


def _unzip(transfer: Transfer, name: str) -> None:
    """Unpack the files that the folder lacks, or has with other contents."""
    try:
        with zipfile.ZipFile(transfer.work / name) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if any(not (transfer.folder / x.filename).resolve().is_relative_to(transfer.folder) for x in members):
                raise zipfile.BadZipFile("it names a file outside its folder")
            for member in members:
                file, part = transfer.folder / member.filename, transfer.work / "unpacked"
                if not (file.is_file() and zlib.crc32(file.read_bytes()) == member.CRC):
                    part.write_bytes(archive.read(member))
                    transfer.place(part, member.filename)
    except (zipfile.BadZipFile, zlib.error) as error:
        (transfer.work / name).unlink()
        raise InputError(f"{name} cannot be unpacked ({error}), and was not kept; try another --from") from error


def real_world_ppg(transfer: Transfer, address: str, mirror: str, records: int | None) -> None:
    """Two workbooks, whose addresses and checksums are in Mendeley Data's list of files."""
    with _understanding(mirror or address):
        if mirror:
            listed = {name: (f"{mirror}/{name}", checksum) for name, checksum in _checksums(transfer, mirror).items()}
        else:
            details = {file["filename"]: file["content_details"] for file in json.loads(transfer.text(address))}
            listed = {name: (each["download_url"], each["sha256_hash"]) for name, each in details.items()}
        workbooks = {name: listed[name] for name in ("train8.xlsx", "test8.xlsx")}
    for name, (url, checksum) in workbooks.items():
        _save(transfer, url, name, checksum)


def bidmc(transfer: Transfer, address: str, mirror: str, records: int | None) -> None:
    """The WFDB records of the waves. The set repeats them in CSV and MATLAB files, which are left out."""
    url = mirror or address
    _wfdb_records(transfer, url, _checksums(transfer, url), r"bidmc\d+\.dat", records)


def cinc2015(transfer: Transfer, address: str, mirror: str, records: int | None) -> None:
    """The challenge's training records, whose folder has its own list of checksums."""
    url = mirror or address
    try:
        sums = {f"training/{name}": x for name, x in _checksums(transfer, f"{url}/training", "SHA256SUMS").items()}
    except MissingError:
        sums = _checksums(transfer, url)
    _wfdb_records(transfer, url, sums, r"training/\w+\.mat", records)


def _wfdb_records(transfer: Transfer, url: str, sums: dict[str, str], pattern: str, records: int | None) -> None:
    def take(signals: str) -> bool:
        header = str(PurePosixPath(signals).with_suffix(".hea"))
        with _understanding(url):
            checksums = {name: sums[name] for name in (signals, header)}
        for name, checksum in checksums.items():  # The header comes last, since it is what makes a record.
            _save(transfer, f"{url}/{name}", name, checksum)
        return True

    _take(transfer, url, sorted(name for name in sums if re.fullmatch(pattern, name)), records, take)


def vitaldb(transfer: Transfer, address: str, mirror: str, records: int | None) -> None:
    """The table and every case, or else some cases that have a PPG and an arterial pressure.

    PhysioNet lists no case's tracks. So cases with an arterial line in the table come first, and each is looked into.
    """
    url = mirror or address
    sums = _checksums(transfer, url)
    with _understanding(url):
        _save(transfer, f"{url}/{TABLE}", TABLE, sums[TABLE])
        rows = csv.DictReader((transfer.folder / TABLE).read_text("utf-8-sig", "replace").splitlines())
        with_line = {f"vital_files/{row['caseid']:0>4}.vital" for row in rows if row.get("aline1")}

    def take(name: str) -> bool:
        refused = transfer.work / f"{name}.refused"
        if transfer.has(transfer.folder / name, sums[name]):
            return True
        if records and refused.exists():
            return False
        file = transfer.fetch(f"{url}/{name}", name, sums[name])
        if records and not _has_ppg_and_pressure(file):
            refused.touch()
            file.unlink()
            return False
        transfer.place(file, name)
        return True

    cases = [name for name in sums if re.fullmatch(r"vital_files/\d+\.vital", name)]
    _take(transfer, url, sorted(cases, key=lambda name: (name not in with_line, name)), records, take)


def _has_ppg_and_pressure(case: Path) -> bool:
    try:
        channels = vital.read(case, Notes(case.name, is_held=True), [*TRACKS["ppg"], *TRACKS["abp"]])
    except InputError:
        return False
    return all(any(channel.name in TRACKS[role] for channel in channels) for role in ("ppg", "abp"))


def _take(transfer: Transfer, url: str, names: list[str], records: int | None, take: Callable[[str], bool]) -> None:
    """Call `take` on one record after another, until enough of them have been kept."""
    wanted, kept = min(records or len(names), len(names)), 0
    for name in names:
        kept += take(name)
        if kept == wanted:
            break
        if kept:  # The lists give no sizes, so the total is estimated from the records so far.
            transfer.bar.total = transfer.bar.n * wanted / kept
    if not kept:
        raise InputError(f"{url} has no record that can be used; give --from a mirror of the published folder")
    held = sum((transfer.folder / name).exists() for name in names)
    if records and held != records:
        log.warning("The folder holds %d records and not %d, and training reads them all", held, records)


def _save(transfer: Transfer, url: str, name: str, checksum: str) -> None:
    if not transfer.has(transfer.folder / name, checksum):
        transfer.place(transfer.fetch(url, name, checksum), name)


def _checksums(transfer: Transfer, url: str, name: str = SUMS) -> dict[str, str]:
    """Each file's SHA-256, from a list as `sha256sum` writes it."""
    lines = re.findall(r"^([0-9a-fA-F]{64}) +\*?(?:\./)?(.+?)\r?$", transfer.text(f"{url}/{name}"), re.MULTILINE)
    return {file: checksum.lower() for checksum, file in lines}


@contextlib.contextmanager
def _understanding(url: str) -> Iterator[None]:
    """Blame the server for a list of files that lacks what it should hold."""
    try:
        yield
    except (KeyError, TypeError, json.JSONDecodeError) as error:
        raise InputError(f"{url} does not list the set's files ({error}); give --from a mirror that does") from error
