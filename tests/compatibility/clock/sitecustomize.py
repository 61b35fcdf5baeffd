"""Shifts the wall clock of a process that has this directory on its PYTHONPATH."""

import os
import time

_SHIFT = int(os.environ["CLOCK_SHIFT_NS"])
_real_time_ns = time.time_ns

time.time_ns = lambda: _real_time_ns() + _SHIFT
time.time = lambda: time.time_ns() / 1e9
