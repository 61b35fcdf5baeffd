"""The bounds on what a tick message may hold."""

from riskcore.times import DAY

LARGEST_MESSAGE = 8 * 2**20  # bytes
LONGEST_ARRAY = 300_000  # more items than the largest message has room for, if they are ticks
DEEPEST_NESTING = 128
LOWEST_PRICE = 1e-15
HIGHEST_PRICE = 1e15
EARLIEST_TIME = -25_567 * DAY  # 1900-01-01
LONGEST_SPAN = 36_525 * DAY
