"""How much one file may hold. Sizes are checked before the memory is taken."""

from ppgjax.errors import InputError

MAX_BYTES = 4 * 2**30  # After unpacking.
MAX_SAMPLES = 100_000_000  # Of one channel, without its long gaps: 27 hours at 1 kHz.
MAX_SECONDS = 365 * 86_400  # Gaps included. A longer one means that a clock was set anew.
MAX_VALUES = 400_000_000  # Of all the columns of a table.
MAX_CHANNELS = 512
MAX_LINE_CHARACTERS = 2**25
MAX_LABEL_CELLS = 5_000_000
MAX_WORKBOOK_BYTES = 2**30
RATE_RANGE_HZ = (8.0, 50_000.0)

# Compression shrinks a recording about tenfold. A large file that shrinks far more is something else.
FREE_UNPACKED_BYTES = 2**28
MAX_PACKING_RATIO = 100


def check(count: int | float, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"over the limit of {limit:,} {what}; split it into smaller files, one recording each")


def check_seconds(seconds: float) -> None:
    check(seconds, MAX_SECONDS, "seconds, gaps included")


def check_unpacked(unpacked_bytes: int, packed_bytes: int) -> None:
    check(unpacked_bytes, MAX_BYTES, "bytes unpacked")
    allowed = max(FREE_UNPACKED_BYTES, MAX_PACKING_RATIO * packed_bytes)
    check(unpacked_bytes, allowed, f"bytes unpacked from {packed_bytes:,}")
