"""Fetching files over HTTP, so that only whole and checked ones reach a data set's folder."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path

import requests
import urllib3
from tqdm import tqdm

from ppgjax.data.download.folders import UNFINISHED
from ppgjax.errors import InputError

log = logging.getLogger(__name__)

CHUNK_BYTES = 1 << 20
TIMEOUT_S = 60
# This repeats a request that fails or finds the server busy. It cannot see a stream that breaks off later.
RETRY = urllib3.Retry(4, backoff_factor=1, status_forcelist=(429, 500, 502, 503, 504), raise_on_status=False)
FRUITLESS_TRIES = 3
AGAIN = "run the command again to go on, or give a mirror with --from"


class MissingError(InputError):
    """The server does not offer a file."""


class DamagedError(InputError):
    """What arrived is not what was published."""


def checksum_of(file: Path, like: str = "") -> str:
    """A file's SHA-256, or its MD5 if that is the kind of checksum that `like` is."""
    with file.open("rb") as content:
        return hashlib.file_digest(content, "md5" if len(like) == 32 else "sha256").hexdigest()


class Transfer:
    """One run of `ppgjax download`. Files grow in the folder `work`, and move to `folder` once they are checked."""

    def __init__(self, folder: Path, work: Path, command: str, bar: tqdm) -> None:
        self.folder, self.work, self.bar = folder, work, bar
        self._command = command
        self._session = requests.Session()
        self._session.headers.update({"User-Agent": "ppgjax", "Accept-Encoding": "identity"})
        for scheme in ("http://", "https://"):
            self._session.mount(scheme, requests.adapters.HTTPAdapter(max_retries=RETRY))

    def text(self, url: str) -> str:
        """Fetch a list of files, without saving it."""
        return b"".join(self._stream(url, 0)).decode("utf-8-sig", "replace")

    def has(self, file: Path, checksum: str) -> bool:
        """Whether a file is already there and undamaged. If so, it counts as progress."""
        if is_there := file.is_file() and checksum_of(file, checksum) == checksum:
            self.bar.update(file.stat().st_size)
        return is_there

    def fetch(self, url: str, name: str, checksum: str) -> Path:
        """Fetch a file into `work`, and check it."""
        file = self.work / name

        def check(chunks: Iterator[bytes]) -> None:
            for _ in chunks:
                pass
            if checksum_of(file, checksum) != checksum:
                raise DamagedError("does not match its checksum")

        self.follow(url, file, check)
        return file

    def follow(self, url: str, file: Path, use: Callable[[Iterator[bytes]], None]) -> None:
        """Have `use` read a file as it arrives. If it finds damage, the file is deleted and fetched once more."""
        for is_last_try in (False, True):
            try:
                return use(self._saving(url, file))
            except DamagedError as error:
                self.bar.update(-file.stat().st_size)
                file.unlink()
                if is_last_try:
                    raise InputError(f"{url} {error}, and was not kept; {AGAIN}") from error

    def place(self, file: Path, name: str) -> None:
        """Move a checked file into the set's folder. Training then refuses the folder until the download ends."""
        (self.work / UNFINISHED).write_text(self._command, "utf-8")
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        os.replace(file, self.folder / name)

    def _saving(self, url: str, file: Path) -> Iterator[bytes]:
        """A file's bytes: first those that an interrupted run has saved, and then the rest, which are saved too."""
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("a+b") as saved:
            saved.seek(0)
            while chunk := saved.read(CHUNK_BYTES):
                self.bar.update(len(chunk))
                yield chunk
            for chunk in self._stream(url, saved.tell()):
                saved.write(chunk)
                saved.flush()
                self.bar.update(len(chunk))
                yield chunk

    def _stream(self, url: str, start: int) -> Iterator[bytes]:
        """A file's bytes from `start` on, asking again whenever the stream is cut off."""
        fruitless = 0
        while fruitless < FRUITLESS_TRIES:
            fruitless += 1
            with self._request(url, start) as response:
                if response.status_code == requests.codes.range_not_satisfiable:  # There is no more.
                    return
                position = start if response.status_code == requests.codes.partial_content else 0
                if position < start:
                    log.warning("The server cannot resume, so the first %.0f MB are downloaded again", start / 1e6)
                try:
                    while chunk := response.raw.read1(CHUNK_BYTES):
                        position += len(chunk)
                        if position > start:
                            yield chunk[start - position :]
                            start, fruitless = position, 0
                    return
                except urllib3.exceptions.HTTPError:
                    continue
        hint = "; --records 3000 needs only its first quarter" if start > 1e9 else ""  # Only UCI's zip is that large.
        raise InputError(f"{url} keeps breaking off after {start / 1e6:,.0f} MB; {AGAIN}{hint}")

    def _request(self, url: str, start: int) -> requests.Response:
        headers = {"Range": f"bytes={start}-"} if start else {}
        try:
            response = self._session.get(url, headers=headers, stream=True, timeout=TIMEOUT_S)
        except requests.RequestException as error:
            raise InputError(f"cannot reach {url} ({type(error).__name__}); check the network, and {AGAIN}") from error
        if response.ok or response.status_code == requests.codes.range_not_satisfiable:
            return response
        response.close()
        answer = f"{url} answered {response.status_code} ({response.reason})"
        if response.status_code in (requests.codes.not_found, requests.codes.forbidden):
            raise MissingError(f"{answer}; give --from the address of a folder that holds the set as it is published")
        raise InputError(f"{answer}; {AGAIN}")
