"""From a column of text to instants. Microseconds hold an absurd year; nanoseconds would not."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal, get_args

import polars as pl

from monitor.files.advice import option
from monitor.files.options import DateOrder, UnreadableError, is_zone

_DAY = 86_400_000_000
_MONTHS = (
    "jan|ene|janv|gen|янв", "feb|fev|fév|фев", "mar|mär|mrz|mrt|maa|мар", "apr|abr|avr|апр",
    "may|mai|mag|mei|maj|мая|май", "jun|juin|giu|июн", "jul|juil|lug|июл", "aug|ago|aoû|авг",
    "sep|set|сен", "oct|out|okt|ott|окт", "nov|ноя", "dec|dic|dez|déc|дек",
)  # fmt: skip
_MONTH_NUMBERS = {name: n for n, names in enumerate(_MONTHS, 1) for name in names.split("|")}
_WEEKDAY = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun|lun|mié|mie|jue|vie|sáb|sab|dom|seg|ter|qua|qui|sex)\pL*"
    r"|martes)(?:-feira)?\.?,?\s+"
)
# Hours ahead of UTC. Those that mean several things, such as CST and IST, are left out.
_ZONES = {
    "z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cdt": -5, "mdt": -6, "pst": -8, "pdt": -7,
    "brt": -3, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "hkt": 8,
    "sgt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11,
}  # fmt: skip
_PLACE = r"[\s\[]+([A-Z][A-Za-z]+(?:/[A-Za-z_+-]+\d?){1,2}|ET)\]?$"
_PLACES = {"ET": "America/New_York", "EET": "Europe/Athens", "CET": "Europe/Berlin"}
_MOST_PLACES = 50
_SPELLED = (
    r"^(?:(?<a>\d{1,4}|\pL{3,})[-/. ,]+(?<b>\d{1,2}|\pL{3,})[-/. ,]+(?<c>\d{4}|\d{1,2})\.?"
    r"|(?<compact>(?:19|20)\d{6})|(?<d>\d{1,2})(?<name>\pL{3})(?<y>\d{4}|\d\d))"
    r"(?:(?:t|[ ,_:-]*)(?<hour>\d\d?)[:h]?(?<minute>\d\d)"
    r"(?::?(?<second>\d\d)[.,:]?(?<fraction>\d*))?"
    r"\s*(?<half>[ap])?(?:\.?\s?m\.?)?"
    r"\s*(?<zone>\pL{1,4})?\s*(?:(?<sign>[+-])(?<zone_hour>\d\d?):?(?<zone_minute>\d\d)?)?(?:\s*\pL{3})?)?$"
)
# A shorter number is a row number or a spreadsheet's day count, and these digits are a date.
_EPOCH = r"^-?\d{9,19}(\.\d*)?$"
_COMPACT = r"^(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d(\d\d)?$"
_PLAIN = r"^[12]\d{3}-\d\d-\d\d([ T][0-2]\d:[0-5]\d:[0-5]\d(\.\d{1,9})?)?$"
_ISO_DATE = r"^[12]\d{3}-\d\d-\d\d$"
_SERIAL = r"^[1-7]\d{4}([.,]\d+)?$"
_SERIAL_1970 = 25_569
_STRAYS = 0.02
_MIXED = 5


@dataclass(frozen=True, slots=True)
class Instants:
    microseconds: pl.Series  # since 1970 in UTC; null where the text is no time
    dates: bool  # but for an odd one, none has a time of day, and each is a midnight in UTC
    repeated: pl.Series | None = None  # how much later each is, if the clocks went back before it


def date_order(texts: pl.Series) -> DateOrder | None:
    """None if it makes no difference. Raises AmbiguousDateError where these texts cannot say."""
    if _is_standard(texts) or _all_dates(texts) or _all_match(texts, f"{_PLAIN}|{_EPOCH}"):
        return None
    parts = _parts(texts.drop_nulls().unique(maintain_order=True))
    full = parts.filter(pl.col("a").str.len_chars() == 4)["c"].cast(pl.Int64, strict=False)
    parts = parts.filter(pl.col("a").str.contains(r"^\d\d?$"), pl.col("b").str.contains(r"^\d"))
    if min(len(full), len(parts)) >= _MIXED and (full <= 12).all():
        raise UnreadableError(
            f"some dates are like {parts['text'][0]!r}, and those up to the 12th have the year "
            "first; a spreadsheet has swapped their days and months, so export the file again"
        )
    days = {order: parts.select(_date(order)).to_series() for order in get_args(DateOrder)}
    counts = {order: each.count() for order, each in days.items()}
    if not (most := max(counts.values())):
        return None
    best = [order for order in days if counts[order] == most]
    if "ymd" in best and len(best) > 1:  # two-digit years: the true reading runs in order
        ordered = [o for o in best if days[o].is_sorted() or days[o].is_sorted(descending=True)]
        best = ordered if most > 2 and ordered else best
    example = parts["text"][0]
    if all(days[order].equals(days[best[0]]) for order in best):
        strays = (
            days[best[0]].is_null() & days["mdy" if best[0] == "dmy" else "dmy"].is_not_null()
        ).sum()
        if best[0] != "ymd" and strays > max(_STRAYS * most, 1):
            raise UnreadableError(
                "some dates have the day first and some the month; write one kind"
            )
        return best[0] if len(best) == 1 else None
    if "dmy" in best and re.match(r"\d+\.\d+\.", example):  # nobody puts the month first with dots
        return "dmy"
    choices = " or ".join(option("date_order", order) for order in best)
    raise AmbiguousDateError(
        f"the date {example!r} can be read in more than one way; give {choices}"
    )


class AmbiguousDateError(UnreadableError):
    """Later rows may still settle it."""


def parse_instants(texts: pl.Series, order: DateOrder | None, zone: str | None) -> Instants:
    """Times without a zone are in `zone`, or else UTC."""
    if _is_standard(texts):
        standard = texts.str.to_datetime("%+", time_unit="us", strict=False).dt.epoch("us")
        if standard.null_count() == texts.null_count():
            return Instants(standard, False)
    if _all_dates(texts):
        days = texts.str.to_date("%Y-%m-%d", strict=False, cache=False)
        if days.null_count() == texts.null_count():
            return Instants(days.cast(pl.Int64) * _DAY, True)
    if _all_match(texts, _EPOCH) and not texts.str.contains(_COMPACT).any():
        epochs = texts.to_frame("text").lazy().select(_epoch())  # lazily, shared parts run once
        return Instants(epochs.collect().to_series(), False)
    distinct = texts.unique()
    if (read := _read_plain(distinct)) is None:
        read = _parts(distinct).select(
            local=_local(order, any_zone=zone is not None),
            offset=_offset(),
            epoch=_epoch(),
            place=pl.col("text").str.extract(_PLACE),
        )
    local, timed = pl.col("local"), read["local"].drop_nulls()
    # Daily exports often give each date as its midnight in the exchange's zone.
    odd = int((timed % _DAY != 0).sum())
    dates = len(timed) > read["epoch"].count() and (odd == 0 or _are_few_among_dates(timed, odd))
    places = read["place"].drop_nulls().unique().sort().head(_MOST_PLACES).to_list()

    def instants(ambiguous: Literal["earliest", "latest"]) -> pl.Series:
        def at(name: str) -> pl.Expr:
            naive = local.cast(pl.Datetime("us"))
            aware = naive.dt.replace_time_zone(name, ambiguous=ambiguous, non_existent="null")
            return aware.dt.epoch("us")

        zones = ((place, named_zone(place)) for place in places)
        zoned = pl.coalesce(
            local - pl.col("offset"),
            *(pl.when(pl.col("place") == place).then(at(name)) for place, name in zones if name),
            pl.when(pl.col("place").is_null()).then(at(zone or "UTC")),
        )
        return read.select(pl.coalesce("epoch", local if dates else zoned)).to_series()

    def for_each_row(values: pl.Series) -> pl.Series:
        return texts.replace_strict(distinct, values, return_dtype=pl.Int64)

    first = instants("earliest")
    later = instants("latest") - first if (zone or places) and not dates else first * 0
    return Instants(for_each_row(first), dates, for_each_row(later) if later.sum() else None)


def named_zone(text: str) -> str | None:
    """The zone in a text such as "US/Eastern" or "Time (ET)"."""
    found = re.search(r"[A-Z][A-Za-z]+(/[A-Za-z_+-]+\d?){1,2}|\b(ET|EET|CET)\b", text[:200])
    name = _PLACES.get(found[0], found[0]) if found else None
    return name if name and is_zone(name) else None


def _are_few_among_dates(timed: pl.Series, odd: int) -> bool:
    """Such as today's price under a list of closes. Bars round the clock have midnights too."""
    days = (timed.filter(timed % _DAY != 0) // _DAY).n_unique()
    return days <= max(len(timed) // 100, 1) and 2 * odd <= len(timed) - odd


def looks_like_time(texts: pl.Series) -> pl.Series:
    """Whether each text is a date or an epoch, in any order of day and month."""
    dated = pl.any_horizontal(_date(order).is_not_null() for order in get_args(DateOrder))
    epoch = pl.col("text").str.contains(r"^\d{9,19}(\.\d*)?$")
    return _parts(texts).select(dated | epoch).to_series().fill_null(False)


def _is_standard(texts: pl.Series) -> bool:
    first = texts.drop_nulls().head(1).to_list()
    return bool(
        first and re.fullmatch(r"\d{4}-\d\d-\d\dT(?!00:00:00)[\d:.]+(Z|[+-]\d\d:\d\d)", first[0])
    )


def _all_dates(texts: pl.Series) -> bool:
    return all(_all_match(each.unique(), _ISO_DATE) for each in (texts.head(1), texts))


def _all_match(texts: pl.Series, pattern: str) -> bool:
    parts = texts.head(1), texts  # the first nearly always settles it
    return texts.dtype == pl.String and all(each.str.contains(pattern).all() for each in parts)


def _read_plain(texts: pl.Series) -> pl.DataFrame | None:
    """ISO 8601 without a zone, which is common, and is many times quicker to read on its own."""
    if not _all_match(texts, _PLAIN):
        return None
    timed = texts.str.replace(r"^(.{10})$", "$1 00:00:00").str.replace("T", " ", literal=True)
    local = timed.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="us", strict=False)
    if local.null_count() > texts.null_count():
        return None
    absent = pl.lit(None, pl.Int64)
    return (
        local.dt.epoch("us")
        .to_frame("local")
        .with_columns(offset=absent, epoch=absent, place=pl.lit(None, pl.String))
    )


def _parts(texts: pl.Series) -> pl.DataFrame:
    tidy = (
        pl.col("text")
        .str.normalize("NFKC")
        .str.replace(_PLACE, "")
        .str.to_lowercase()
        .str.replace(r"""^(?:'|="?)(.*?)"?$""", "$1")
        .str.replace(_WEEKDAY, "")
        .str.replace_all(r"\s+del?\s+|\s+|[年月년월]\s*", " ")
        .str.replace_all(r"(\d)(?:st|nd|rd|th|o\b|日|일| г\.?)|^(\d{8})\.0$", "${1}${2}")
        .str.replace(r"(\s\d\d?:\d\d:\d\d(?:\s\pL{3})?) (\d{4})$", " $2$1")  # as `date` prints it
    )
    frame = texts.cast(pl.String).to_frame("text")
    return frame.with_columns(tidy.str.extract_groups(_SPELLED).alias("parts")).unnest("parts")


def _number(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64, strict=False)


def _month(name: str) -> pl.Expr:
    short = (pl.col(name).str.slice(0, length) for length in (4, 3))
    return pl.coalesce(
        each.replace_strict(_MONTH_NUMBERS, default=None, return_dtype=pl.Int64) for each in short
    )


def _date(order: DateOrder | None) -> pl.Expr:
    a, b, c = _number("a"), _number("b"), _number("c")
    compact, full_year = _number("compact"), pl.col("a").str.len_chars() >= 3
    chosen = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}[order or "dmy"]
    readings = (
        (compact.is_not_null(), (compact // 10_000, compact // 100 % 100, compact % 100)),
        (pl.col("name").is_not_null(), (_number("y"), _month("name"), _number("d"))),
        (a.is_null(), (c, _month("a"), b)),
        (full_year, (a, pl.coalesce(b, _month("b")), c)),
        (b.is_null(), (c, _month("b"), a)),
    )
    fields = list(chosen)
    for condition, reading in reversed(readings):
        fields = [
            pl.when(condition).then(new).otherwise(old)
            for new, old in zip(reading, fields, strict=True)
        ]
    year, month, day = fields
    pivot = datetime.now(UTC).year % 100 + 1
    # Taiwan counts its years from 1911.
    year = year + pl.when(year.is_between(100, 199)).then(1911).when(year >= 100).then(0).when(
        year <= pivot
    ).then(2000).otherwise(1900)
    spelled = pl.format("{}-{}-{}", year, month, day)
    return spelled.str.to_date("%Y-%m-%d", strict=False).cast(pl.Int64)


def _local(order: DateOrder | None, any_zone: bool) -> pl.Expr:
    text, half = pl.col("text"), pl.col("half")
    hour, minute, second = (_number(name).fill_null(0) for name in ("hour", "minute", "second"))
    valid = (
        (hour <= pl.when(half.is_null()).then(24).otherwise(12)) & (minute < 60) & (second <= 60)
    )
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    fraction = pl.col("fraction").str.pad_end(6, "0").str.slice(0, 6).cast(pl.Int64, strict=False)
    clock = ((hour * 60 + minute) * 60 + second) * 1_000_000 + fraction.fill_null(0)
    known_zone = pl.col("zone").is_null() | pl.col("zone").is_in(list(_ZONES)) | any_zone
    is_serial = text.str.contains(_SERIAL)
    serial = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False) - _SERIAL_1970
    return pl.coalesce(
        pl.when(valid & known_zone).then(_date(order) * _DAY + clock),
        pl.when(is_serial & (is_serial.mean() > 0.5)).then(
            (serial * 86_400).round().cast(pl.Int64, strict=False) * 1_000_000
        ),
    )


def _offset() -> pl.Expr:
    minutes = _number("zone_hour") * 60 + _number("zone_minute").fill_null(0)
    signed = pl.when(pl.col("sign") == "-").then(-minutes).otherwise(minutes)
    named = pl.col("zone").replace_strict(_ZONES, default=None, return_dtype=pl.Int64) * 60
    return pl.coalesce(signed, named) * 60_000_000


def _epoch() -> pl.Expr:
    """The unit follows from the size: 1e11 s is the year 5138, and 1e11 ms is 1973."""
    text = pl.col("text")
    is_epoch = text.str.contains(_EPOCH) & ~text.str.contains(_COMPACT)
    number = pl.when(is_epoch).then(text.cast(pl.Float64, strict=False))
    whole = text.str.extract(r"^(-?\d+)").cast(pl.Int64, strict=False)
    return (
        pl.when(number.abs() < 1e11)
        .then((number * 1e6).round().cast(pl.Int64, strict=False))
        .when(number.abs() < 1e14)
        .then((number * 1e3).round().cast(pl.Int64, strict=False))
        .when(number.abs() < 1e17)
        .then(whole)
        .when(number.is_not_null())
        .then(whole // 1000)
    )
