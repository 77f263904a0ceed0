"""One run to a folder, and one folder for all of a run's processes."""

import contextlib
import secrets
import time
from collections.abc import Callable, Iterator

import filelock
import jax

from ppgjax.errors import InputError
from ppgjax.io import paths
from ppgjax.io.paths import Location
from ppgjax.training import mesh

OWNER = ".owner"
PATIENCE_S = 10  # A network file system may be slow to show a new file.


@contextlib.contextmanager
def lock_folder(folder: Location) -> Iterator[Callable[[], None]]:
    """Keep other runs out of a folder.

    A folder on a disk is locked. A bucket has no lock that ends with its process, so there the newest run takes over.

    Yields a function to call before writing. It raises InputError if another run has taken the folder over.
    """
    token = str(mesh.from_leader(secrets.randbits(31)))
    signed = paths.in_bucket(folder) or jax.process_count() > 1

    def take() -> None:
        if not paths.in_bucket(folder):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                held.enter_context(filelock.FileLock(folder / ".lock").acquire(blocking=False))
            except filelock.Timeout:
                raise InputError(f"another run is using {folder}; wait for it, or use another --workdir") from None
        if signed:
            paths.write(folder / OWNER, token)

    def check_lock() -> None:
        if paths.in_bucket(folder) and mesh.anyone(mesh.is_leader() and not _shows(folder, token, 0)):
            raise InputError(f"another run has taken over {folder}; let it finish, or use another --workdir")

    with contextlib.ExitStack() as held:
        mesh.on_leader(take)
        if signed and mesh.anyone(not _shows(folder, token, PATIENCE_S)):
            raise InputError(
                f"the hosts do not share {folder}; give all of them one --workdir, under gs:// or on a shared disk"
            )
        yield check_lock


def _shows(folder: Location, token: str, seconds: int) -> bool:
    for waited in range(seconds + 1):
        time.sleep(bool(waited))
        with contextlib.suppress(FileNotFoundError):
            if (folder / OWNER).read_text() == token:
                return True
    return False
