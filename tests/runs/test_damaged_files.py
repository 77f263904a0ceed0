import pytest

from ppgjax.errors import InputError
from ppgjax.evaluation import paired
from ppgjax.runs.store import files, run_folder, shared_folder

READERS = {
    "metrics.json": lambda folder: files.read_metrics(folder / "metrics.json"),
    "repeats.json": files.read_index,
    "shared.json": shared_folder.read_index,
    "examples.parquet": run_folder.load_split,
    "scored.parquet": paired.load_scored,
    "checkpoints/fitted.safetensors": run_folder.load_fitted,
}


@pytest.mark.parametrize("name", READERS)
def test_a_stored_file_that_is_missing_or_damaged_is_named_in_one_line(tmp_path, name):
    with pytest.raises(InputError, match=rf"{name} is missing; \w"):
        READERS[name](tmp_path)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    for content in (b"", b"{}", b"[]", bytes(range(256)) * 40):
        (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match=rf"\A.*{name} is damaged \(.{{,200}}\); \w.*\Z"):
            READERS[name](tmp_path)
