"""Unix time that is fine enough to measure latency between processes."""

import ctypes
import sys
import time

WINDOWS_EPOCH = 116_444_736_000_000_000  # 1970, in ticks of 100 ns from 1601

if sys.platform == "win32":  # before Python 3.13, `time.time` ticks there only 64 times a second

    def unix_time() -> float:
        ticks = ctypes.c_uint64()
        ctypes.windll.kernel32.GetSystemTimePreciseAsFileTime(ctypes.byref(ticks))
        return (ticks.value - WINDOWS_EPOCH) / 1e7

else:
    unix_time = time.time
