"""Setting a process up for training, alone or as one of several."""

import argparse
import logging
import os

from ppgjax.errors import InputError
from ppgjax.io.paths import keep_compiled_programs

LOOPBACK = ("127.0.0.1", "localhost")


def add_launch_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("several hosts", "Run one command on each, with a DIR that all can reach.")
    group.add_argument("--distributed", action="store_true", help="let JAX find the others: TPU pods, Slurm, Open MPI")
    group.add_argument("--coordinator", metavar="HOST:PORT", help="or name process 0's address, with the next two")
    group.add_argument("--processes", type=int, metavar="N", help="how many there are")
    group.add_argument("--process-id", type=int, metavar="I", help="which one this is, from 0")


def launch(arguments: argparse.Namespace) -> bool:
    """Set up JAX's cache, and join the other processes if there are any.

    Call it before JAX is imported. It returns whether this process is the first; the others log only warnings.
    """
    by_hand = (arguments.coordinator, arguments.processes, arguments.process_id)
    is_incomplete = by_hand.count(None) not in (0, 3)
    if is_incomplete or (arguments.coordinator and not 0 <= arguments.process_id < arguments.processes):
        raise InputError("give all of --coordinator HOST:PORT, --processes N and --process-id from 0 to N - 1")
    # Only the first process writes compiled programs. If it alone found one in its cache, the other GPU hosts would
    # wait for it for ever while they compile. So several processes keep none, unless the user places them.
    if not (arguments.coordinator or arguments.distributed):
        keep_compiled_programs()
    os.environ.setdefault("GRPC_VERBOSITY", "ERROR")
    import jax  # It reads the environment as it is imported.

    if arguments.coordinator:
        # A coordinator at a loopback address listens only there, and not on the network.
        bound = arguments.coordinator if arguments.coordinator.rpartition(":")[0] in LOOPBACK else None
        jax.distributed.initialize(*by_hand, cluster_detection_method="deactivate", coordinator_bind_address=bound)
    elif arguments.distributed:
        try:
            jax.distributed.initialize()
        except ValueError:
            raise InputError("--distributed found no cluster; give --coordinator, --processes, --process-id") from None
    if jax.process_index():
        logging.getLogger("ppgjax").setLevel(logging.WARNING)
    return jax.process_index() == 0
