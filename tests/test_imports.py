import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "ppgjax"
# A module may import from its own layer and from those after it.
LAYERS = [
    {"experiments", "cli", "__init__"},
    {"methods"},
    {"runs"},
    {"training"},
    {"evaluation"},
    {"tasks"},
    {"models"},
    {"data"},
    {"io"},
    {"vg"},
    {"graphs"},
    {"signal"},
    {"completion"},
    {"errors", "config", "ranges", "registry"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def imported(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_one_way():
    wrong = []
    for file in PACKAGE.rglob("*.py"):
        own = DEPTH[file.relative_to(PACKAGE).parts[0].removesuffix(".py")]
        for top, *rest in imported(file):
            depth = DEPTH.get(rest[0], 0) if top == "ppgjax" and rest else DEPTH[top] if top == "experiments" else own
            if depth < own:
                wrong.append(f"{file.relative_to(PACKAGE)} imports {'.'.join([top, *rest])}")
    assert wrong == []


UNUSED = ["jax", "tensorflow_datasets", "numba", "h5py", "scipy.io", "sklearn", "matplotlib", "wfdb", "openpyxl"]


@pytest.mark.parametrize(
    ("words", "more"),
    [
        ("--help", ["numpy"]),
        ("predict --help", ["scipy.signal"]),
        ("compare --help", ["scipy.signal", "scipy.stats", "jinja2"]),
        ("inspect pulse.csv --fs 50", ["pandas", "pyarrow"]),
        ("beats pulse.csv --fs 50", []),
        ("features pulse.csv --fs 50", []),
    ],
)
def test_quick_commands_load_no_library_that_they_do_not_use(words, more, tmp_path):
    (tmp_path / "pulse.csv").write_text("\n".join(str(abs(sample % 50 - 10)) for sample in range(500)))
    program = (
        f"import sys; sys.modules.update(dict.fromkeys({UNUSED + more})); from ppgjax.cli import main; sys.exit(main())"
    )
    result = subprocess.run(
        [sys.executable, "-c", program, *words.split()], capture_output=True, cwd=tmp_path, text=True
    )
    assert result.returncode == 0, result.stderr


def test_graphs_load_nothing_of_the_trainer():
    absent = ["flax", "optax", "orbax", "grain", "ml_collections", "pandas", "networkx", *UNUSED[1:]]
    absent += [f"ppgjax.{name}" for name, depth in DEPTH.items() if depth < DEPTH["vg"]]
    program = f"import sys; sys.modules.update(dict.fromkeys({absent})); import ppgjax.vg; ppgjax.vg.quantise([1, 2.5])"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_restoring_a_run_loads_nothing_that_only_training_needs(tiny_run):
    absent = ["orbax", "grain", "tensorboardX", "tensorflow_datasets", "sklearn", "matplotlib"]
    program = f"import sys; sys.modules.update(dict.fromkeys({absent})); import ppgjax; ppgjax.load(sys.argv[1])"
    result = subprocess.run([sys.executable, "-c", program, tiny_run.folder], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
