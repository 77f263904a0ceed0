"""`ppgjax check`. Its output is made to be pasted into a bug report."""

import argparse
import platform
from collections.abc import Iterator
from importlib.metadata import distributions
from typing import Any

from ppgjax.errors import InputError
from ppgjax.io.paths import keep_compiled_programs

PACKAGES = ("ppgjax", "jax", "libtpu", "flax", "optax", "orbax", "grain", "tensorflow", "protobuf", "numpy", "scipy")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", metavar="NAME[:VARIANT]", help="also compile and time this experiment's step and feed"
    )
    parser.epilog = "--config.any.field=VALUE sets a field of the config."
    parser.set_defaults(fields=[])


def run(arguments: argparse.Namespace) -> None:
    """Print the versions, the devices and a line for each check. Raise InputError if any fails."""
    keep_compiled_programs()
    from experiments import configs  # These are slow to import, and JAX reads the environment as it is.
    from experiments.__main__ import apply_overrides
    from ppgjax.training import devices

    if arguments.fields and not arguments.config:
        raise InputError(f"cannot use the argument {arguments.fields[0]!r} without --config")
    config = configs.get(arguments.config) if arguments.config else None
    if config:
        apply_overrides(config, arguments.fields)
    versions = sorted({f"{each.name} {each.version}" for each in distributions() if each.name.startswith(PACKAGES)})
    print(f"system: Python {platform.python_version()} on {platform.platform()}")
    print(f"versions: {', '.join(versions)}")
    print(f"devices: {devices.in_words()}", *filter(None, [devices.unused_accelerator()]), sep="; ", flush=True)
    failed = []
    for name, verdict in _verdicts(config):
        print(f"{name}: {'ok' if verdict.passed else 'FAILED'}; {verdict.text}", flush=True)
        failed += [name] * (not verdict.passed)
    if failed:
        raise InputError(f"the check of {', '.join(failed)} failed; do not train here, and report the lines above")


def _verdicts(config: Any) -> Iterator[tuple[str, Any]]:
    from ppgjax.runs import checks
    from ppgjax.training import devices

    yield "graphs", checks.graphs()
    yield "EEMD", checks.decomposition()
    if config:
        with devices.naming_a_lack_of_memory(config.train):
            yield from ((f"step of {name}", verdict) for name, verdict in checks.steps(config))
