"""Known prices and positions, written with random headings, order, locales and clutter."""

import csv
import io
import math
import random
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

# The last of each is in no vocabulary of the reader's.
_HEADINGS = {
    "time": ["Date", "timestamp", "Fecha", "Datum", "日期", "TradeTime", "Päivä"],
    "symbol": ["Symbol", "ticker", "Símbolo", "代码", "SecID", "Тикер", "Tunnus"],
    "open": ["Open", "Apertura", "Eröffnung", "开盘", "OPEN_PRC", "Avaus"],
    "high": ["High", "Máximo", "Hoch", "最高", "HIGH_PRC", "Ylin"],
    "low": ["Low", "Mínimo", "Tief", "最低", "LOW_PRC", "Alin"],
    "close": ["Close", "Cierre", "Schluss", "收盘", "CLOSE_PRC", "Päätös"],
    "volume": ["Volume", "Volumen", "Umsatz", "成交量", "TOT_VOL", "Vaihto"],
    "quantity": ["Quantity", "Qty", "Shares held", "Stück", "Cantidad", "持有数量", "Määrä"],
    "side": ["Side", "Direction", "L/S", "Type", "Suunta"],
    "price": ["Price", "Last", "Kurs", "Precio", "Hinta"],
    "value": ["Market Value", "Wert", "Valor", "市值", "Arvo"],
    "name": ["Description", "Bezeichnung", "Company", "Yhtiö"],
    "id": ["id", "TradeID", "Ticket", "Rivi"],
    "currency": ["Currency", "Währung", "Raha"],
    "change": ["Change %", "Var%", "Muutos"],
    "note": ["Comment", "Notiz", "Huom"],
}
_DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%Y%m%d", "%d-%b-%Y", "%b %d, %Y"]
_SIDES = [("Long", "Short"), ("BUY", "SELL"), ("Kauf", "Verkauf"), ("Compra", "Venta")]


@dataclass
class Written:
    content: bytes
    truth: dict  # each symbol's quantity, or its list of times and prices; "" if it has no name


class _Locale:
    def __init__(self, rng):
        self.rng = rng
        self.mark, self.grouping = rng.choice(
            [(".", ""), (".", ","), (",", ""), (",", "."), (",", " ")]
        )
        self.separator = rng.choice(",;\t|")
        self.unknown = rng.random() < 0.25

    def number(self, value, places):
        text = f"{value:,.{places}f}"
        return text.translate({ord(","): self.grouping, ord("."): self.mark})

    def heading(self, kind):
        heading = _HEADINGS[kind][-1] if self.unknown else self.rng.choice(_HEADINGS[kind])
        return self.rng.choice([str, str, str.upper, str.lower])(heading)

    def saved(self, kinds, records, footer):
        rng, kinds = self.rng, self.rng.sample(kinds, len(kinds))
        rows = [[self.heading(kind) for kind in kinds]]
        for record in records:
            rows += [[]] * (rng.random() < 0.02)
            rows.append([record.get(kind, "") for kind in kinds])
        titles = [["Export for our clients"], ["Created:", "2024-06-28 18:02"], []]
        rows = [*(titles[: rng.randint(1, 3)] if rng.random() < 0.4 else ()), *rows]
        rows += [[], [footer]] * (rng.random() < 0.4)
        quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        ending, text = rng.choice(["\n", "\r\n"]), io.StringIO()
        csv.writer(
            text, delimiter=self.separator, quoting=quoting, lineterminator=ending
        ).writerows(rows)
        return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


def _symbols(rng, count):
    names = set()
    while len(names) < count:
        names.add("".join(rng.choices("BCDFGHJKMPQRTVWXZ", k=rng.randint(3, 4))))
    return sorted(names)


def _some(rng, *kinds):
    return [kind for kind in kinds if rng.random() < 0.4]


def random_prices(seed):
    rng = random.Random(seed)
    locale, places = _Locale(rng), rng.choice([2, 2, 4])
    symbols = _symbols(rng, rng.randint(1, 4)) if rng.random() < 0.6 else [""]
    step = rng.choice([timedelta(days=1), timedelta(days=1), timedelta(minutes=5)])
    start = datetime(2024, rng.randint(1, 12), rng.randint(13, 25), tzinfo=UTC)
    start += timedelta(hours=10) * (step.days == 0)
    form = rng.choice([*_DATES, "epoch"])
    form += " %H:%M:%S" * (step.days == 0 and form != "epoch")
    truth, records, count = {}, [], rng.randint(15, 60)
    for symbol in symbols:
        close, spread = 10 ** rng.uniform(1, 3.7), rng.uniform(0.003, 0.02)
        for when in (start + step * at for at in range(count)):
            opening = round(close * math.exp(rng.gauss(0, spread / 4)), places)
            before, close = close, round(opening * math.exp(rng.gauss(0, spread)), places)
            high = max(opening, close) * math.exp(abs(rng.gauss(0, spread / 2)))
            low = min(opening, close) / math.exp(abs(rng.gauss(0, spread / 2)))
            bar = {"open": opening, "high": high, "low": low, "close": close}
            truth.setdefault(symbol, []).append((int(when.timestamp()) * 10**9, close))
            records.append(
                {kind: locale.number(price, places) for kind, price in bar.items()}
                | {
                    "at": when,
                    "time": f"{when.timestamp():.0f}000" if form == "epoch" else f"{when:{form}}",
                    "symbol": symbol,
                    "volume": locale.number(rng.lognormvariate(10, 0.7), 0),
                    "currency": "EUR",
                    "change": locale.number(100 * (close / before - 1), 2) + "%",
                    "note": rng.choice(["", "", "", "revised, late", "two\nlines"]),
                }
            )
    if rng.random() < 0.5:
        records.sort(key=lambda record: record["at"])
    for number, record in enumerate(records, 1_650_000_000):
        record["id"] = str(number)
    kinds = ["time", "close", *["symbol"] * (symbols != [""])]
    kinds += ["open", "high", "low"] * (rng.random() < 0.6)
    kinds += _some(rng, "volume", "id", "currency", "change", "note")
    records = records[::-1] if rng.random() < 0.3 else records
    return Written(locale.saved(kinds, records, "Prices are delayed, and for information."), truth)


def random_positions(seed):
    rng = random.Random(seed)
    locale, sides = _Locale(rng), rng.choice(_SIDES) if rng.random() < 0.4 else None
    truth, records = {}, []
    for symbol in _symbols(rng, rng.randint(2, 12)):
        price, sign = round(10 ** rng.uniform(0.5, 3), 2), rng.choice([1, 1, -1])
        for _ in range(rng.choice([1, 1, 1, 2])):
            quantity = sign * round(10 ** rng.uniform(0.5, 4))
            truth[symbol] = truth.get(symbol, 0) + quantity
            records.append(
                {
                    "symbol": symbol,
                    "quantity": locale.number(abs(quantity) if sides else quantity, 0),
                    "side": sides[sign < 0] if sides else "",
                    "price": locale.number(price, 2),
                    "value": locale.number(price * quantity, 2),
                    "name": f"{symbol.title()} Holdings, Inc.",
                    "id": str(50_012_345 + 7 * len(records)),
                    "currency": "EUR",
                    "note": rng.choice(["", "", "core, hedged", "two\nlines"]),
                }
            )
    kinds = [
        "symbol",
        "quantity",
        *["side"] * bool(sides),
        *_some(rng, "name", "id", "currency", "note"),
    ]
    # Under a heading in no known language, nothing tells a lone number from an amount of money.
    if rng.random() < 0.75 or locale.unknown:
        kinds += ["price", "value"]
        cash = {"symbol": "Cash & equivalents", "value": locale.number(490.2, 2)}
        total = {
            "symbol": rng.choice(["Total", "Summe", "合计", ""]),
            "value": locale.number(1e4, 2),
        }
        records += [row for row in (cash, total) if rng.random() < 0.5]
    return Written(locale.saved(kinds, records, "This statement is not a tax document."), truth)


_ODD_CELLS = (
    b"", b"0", b"-1", b"1e308", b"nan", b'"', b"9" * 25, b"2024-02-30", b"Total", b"Date",
    b"symbol", b"qty", b"short", b"1,5", b"12:00", b"\xff", b"{}", b"[]", b"null",
    b"[[1]]", b"\n", b",,,",
)  # fmt: skip


def mangled(content, seed):
    """With some cells, lines or ends lost, repeated, swapped or replaced."""
    rng = random.Random(seed)
    for _ in range(rng.randint(1, 4)):
        parts = re.split(rng.choice([rb"(\n)", rb"([,;:\t\n])", rb"([,;:\t\n])"]), content)
        at, other = (
            2 * rng.randrange(min(len(parts) // 2 + 1, rng.choice([12, 999]))) for _ in "ab"
        )
        edit = rng.randrange(5)
        if edit == 0:
            parts[at], parts[other] = parts[other], parts[at]
        elif edit == 1:
            parts[at] = parts[other]
        elif edit == 2:
            del parts[at : at + rng.choice([2, 2, 2, 9999])]
        else:
            parts[at] = rng.choice(_ODD_CELLS)
        content = b"".join(parts)
    return content
