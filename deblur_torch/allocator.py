"""Tuning of glibc's allocator. It acts on the whole process, so it is for programs to call."""

import ctypes
import os
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # mallopt's names for them


def keep_temporaries() -> None:
    """Have glibc reuse freed blocks. Faulting fresh pages in can take as long as the work done on them.

    The process then keeps up to 768 MiB of freed memory. Nothing is done under another C library, or if
    the environment tunes the allocator already.
    """
    tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    if platform.libc_ver()[0] == "glibc" and not tuned:
        mallopt = ctypes.CDLL(None).mallopt
        # An older glibc refuses the first threshold.
        if mallopt(_MMAP_THRESHOLD, 96 << 20) or mallopt(_MMAP_THRESHOLD, 32 << 20):
            mallopt(_TRIM_THRESHOLD, 768 << 20)
