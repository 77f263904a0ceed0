"""A setting of the C allocator that speeds up training on CPUs."""

import ctypes
import platform

# From glibc's malloc.h.
M_TRIM_THRESHOLD, M_MMAP_MAX, M_ARENA_MAX = -1, -4, -8


def reuse_freed_memory() -> None:
    """Make this process keep the memory that it frees, which speeds up training on a CPU.

    Call it before JAX first computes. Without glibc it does nothing.

    XLA allocates a step's scratch memory afresh on each call. By default glibc asks the system for such a large block
    each time, and the page faults can take over a third of the step. The price of keeping the memory is that the
    process stays at its peak size, until `release_freed_memory`.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_ARENA_MAX, 1)  # Only the main arena can grow to hold such blocks.
        mallopt(M_MMAP_MAX, 0)
        mallopt(M_TRIM_THRESHOLD, -1)


def release_freed_memory() -> None:
    """Give the kept memory back to the system.

    Small blocks settle inside the large freed ones, so that the next run cannot reuse them. Without this call, a
    process that trains several runs grows with each.
    """
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
