import subprocess
import sys

import pytest

from ppgjax.data.sources import SOURCES
from ppgjax.errors import InputError


@pytest.mark.parametrize("name", [name for name, source in SOURCES.items() if not source.simulated])
def test_absent_files_get_a_remedy(source, tmp_path, name):
    for path in ("", tmp_path / "nowhere", tmp_path):
        with pytest.raises(
            InputError, match=r"labels\.csv" if name == "folder" else "ppgjax download|download .*https://"
        ):
            source(name, path)


def test_an_unknown_name_lists_the_known_ones(source):
    with pytest.raises(InputError, match="simulated, uci"):
        source("mimic")


@pytest.mark.parametrize("fields", [{"subjects": 0}, {"seconds": 0.0}, {"seconds": float("nan")}, {"seed": -1}])
def test_impossible_simulations_are_refused(source, fields):
    with pytest.raises(InputError, match=f"data.{next(iter(fields))}"):
        source("simulated", **fields)


def test_neither_jax_nor_tfds_is_imported():
    code = "import sys, ppgjax.data.sources; assert not {'jax', 'tensorflow_datasets'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
