"""Finding a run by a user's name for it: a folder, a bucket, or a shared model on the Hugging Face hub."""

import os
import re
from pathlib import Path

from ppgjax.errors import InputError
from ppgjax.io.paths import Location, locate
from ppgjax.runs.store import shared_folder

# The prefix is required. A folder such as runs/vgtl looks like a repository, and a slip in its name would otherwise be
# sent to the hub, and could fetch someone else's model. One slash is enough: `pathlib` turns hf:// into hf:/.
ADDRESS = re.compile(r"hf:/+(?P<repository>[\w.-]+/[\w.-]+)(@(?P<revision>[\w./-]+))?/?")
NEEDED_FILES = ["*.json", "*.safetensors"]


def locate_run(name: str | os.PathLike[str]) -> Location:
    """Find a run's folder. A model on the hub is downloaded, unless the hub's cache has it."""
    if not os.fspath(name).startswith("hf:/"):
        return locate(name)
    address = ADDRESS.fullmatch(os.fspath(name))
    if not address:
        raise InputError(f"{name} names no repository; write hf://OWNER/NAME, or hf://OWNER/NAME@REVISION")
    import huggingface_hub  # Slow to import, and few commands need it.

    repository, revision = address["repository"], address["revision"]
    try:
        # The small file comes first, so that the weights of some other kind of model are never downloaded.
        folder = Path(
            huggingface_hub.snapshot_download(repository, revision=revision, allow_patterns=[shared_folder.INDEX])
        )
        if shared_folder.is_shared(folder):
            return Path(huggingface_hub.snapshot_download(repository, revision=revision, allow_patterns=NEEDED_FILES))
    except Exception as error:  # The hub's errors, and its HTTP client's, share no base class.
        raise InputError(
            f"could not download {repository} from the Hugging Face hub ({type(error).__name__}); "
            "check its name and your connection, and set HF_TOKEN if it is private"
        ) from error
    raise InputError(f"{name} has no {shared_folder.INDEX}; give a repository with a folder that `ppgjax share` wrote")
