"""What follows from a book's record, and how badly its day went."""

from riskcore.record.results import DayRecord
from riskcore.times import DAY, parse_duration

LOW_COVERAGE = 0.9


def is_daily(record: DayRecord) -> bool:
    return parse_duration(record.horizon) == DAY


def is_beyond_var(record: DayRecord) -> bool:
    """An exception, or in an open day a loss that would be one if the day closed now."""
    pnl, var = record.opening_positions_pnl, record.opening_var
    if record.final or record.exception is not None or pnl is None or var is None:
        return bool(record.exception)
    return is_daily(record) and -pnl > var


def trading_pnl(record: DayRecord) -> float | None:
    if record.pnl is None or record.opening_positions_pnl is None:
        return None
    return record.pnl - record.opening_positions_pnl


def var_change(record: DayRecord) -> float | None:
    if record.var_change_from_markets is None or record.var_change_from_positions is None:
        return None
    return record.var_change_from_markets + record.var_change_from_positions


def previous_var(record: DayRecord) -> float | None:
    change = var_change(record)
    return None if change is None or record.closing_var is None else record.closing_var - change


def violations(record: DayRecord) -> int:
    return sum(limit.violations for limit in record.limits)


def peak_use(record: DayRecord) -> float | None:
    peaks = (limit.peak_utilization for limit in record.limits)
    return max((peak for peak in peaks if peak is not None), default=None)


def lacks_figures(record: DayRecord) -> bool:
    return None in (record.pnl, record.opening_var, record.closing_var)


def has_low_coverage(record: DayRecord) -> bool:
    return record.coverage is not None and record.coverage < LOW_COVERAGE


def badness(record: DayRecord) -> tuple[bool, bool, bool, float]:
    """It has no unit, so books of any size and currency compare."""
    var = record.opening_var or 0.0
    loss = -(record.pnl or 0.0) / var if var > 0 else 0.0
    unsure = lacks_figures(record) or has_low_coverage(record) or record.doubtful
    return violations(record) > 0, is_beyond_var(record), unsure, max(peak_use(record) or 0, loss)
