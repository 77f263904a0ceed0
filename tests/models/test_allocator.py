import platform
import subprocess
import sys

import pytest

PROGRAM = """
from ppgjax.models import allocator
allocator.reuse_freed_memory()
import psutil
def megabytes(): return psutil.Process().memory_info().rss / 1e6
large, small = b"x" * 100_000_000, b"x" * 1_000_000
del large
kept = megabytes()
allocator.release_freed_memory()
print(kept - megabytes())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_a_freed_block_below_one_in_use_is_kept_and_then_released():
    result = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=True)
    assert float(result.stdout) == pytest.approx(100, abs=10)
