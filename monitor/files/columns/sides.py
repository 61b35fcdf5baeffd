"""The words for long and short."""

import re

from monitor.files.tables.headings import plain_word

_LONG = (
    "dluga uzun lunga lang "
    "long buy bought bot b l bid compra comprado comprada largo larga c kauf achat acheteur "
    "acquisto koop kop kupno al alis покупка лонг длинная 买 买入 買 買建 買い 多 多头 매수 롱"
)
_SHORT = (
    "krotka kisa kort written "
    "short sell sold sld s ss sellshort shortsell shortsale ask venta venda vendido vendida corto "
    "corta v verkauf leerverkauf vente vendeur vendita verkoop salj sprzedaz sat satis "
    "продажа шорт короткая 卖 卖出 売 売建 売り 空 空头 매도 숏"
)
_SIGNS = {
    **dict.fromkeys(map(plain_word, _LONG.split()), 1),
    **dict.fromkeys(map(plain_word, _SHORT.split()), -1),
    **dict.fromkeys(("net", "both", "flat"), 0),
}


def sign_of(cell: str) -> int | None:
    """0 where the quantity has the sign, and None for a word that is no side."""
    if cell in ("+", "-"):
        return int(cell + "1")
    word = plain_word(cell)
    return _SIGNS.get(re.sub(r"^position(type)?(?=...)|(?<=...)(position|toopen|book)$", "", word))
