"""What columns are called. A heading only suggests what a column is: its values must agree."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from monitor.files.advice import option
from monitor.files.options import UnreadableError

_LONGEST = 200
_LETTERS = str.maketrans({"ł": "l", "ı": "i", "ø": "o", "æ": "ae"})
_UNSPACED = re.compile(r"[\u3040-\u30ff\u4e00-\u9fff\uac00-\ud7af]")  # scripts without word breaks


def _folded(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text).casefold().translate(_LETTERS)
    return unicodedata.normalize("NFC", re.sub(r"[\u0300-\u036f]", "", letters))


@lru_cache(maxsize=4096)
def plain_word(heading: str) -> str:
    """A heading without case, accents, punctuation, a unit in brackets or a vendor's prefix."""
    heading = heading[:_LONGEST]
    bare = re.sub(r"\s*[(\[（].*?[)\]）]\s*$|^\d\. ", "", heading) or heading
    return re.sub(r"[\W_]", "", _folded(bare))


@lru_cache(maxsize=4096)
def words_in(text: str) -> frozenset[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text[:_LONGEST])
    return frozenset(re.findall(r"[a-z]+|[^\W\d_a-z]+", _folded(spaced)))


def unnumbered(heading: str) -> str:
    """Alpha Vantage numbers its fields, as in "4. close"."""
    return re.sub(r"^\d[a-z]?\. ", "", heading)


def plain_words(text: str) -> set[str]:
    return {_folded(word) for word in text.split()}


class Words:
    """Whole headings, best first, and single words that hint at the same in a longer one."""

    def __init__(self, whole: str = "", hints: str = "", unless: "Words | None" = None) -> None:
        self._ranks = {plain_word(name): -at for at, name in enumerate(whole.split()[::-1], 1)}
        self.hints = plain_words(hints)
        self._parts = [hint for hint in self.hints if _UNSPACED.search(hint)]
        self._unless = unless

    def __contains__(self, heading: str) -> bool:
        return plain_word(heading) in self._ranks

    def rank(self, heading: str) -> int:
        return self._ranks.get(plain_word(heading), 0)

    def suggested_by(self, text: str) -> bool:
        if text in self:
            return True
        hinted = not self.hints.isdisjoint({*words_in(text), plain_word(text)}) or any(
            part in text for part in self._parts
        )
        return hinted and not (self._unless and self._unless.suggested_by(text))


OTHER_DATE = Words(
    hints="expiry expiration expire expires exp expiry_dt xpry maturity settlement settle delivery "
    "ex listing listed ipo issue updated created downloaded prev previous vencimiento vencimento "
    "verfall falligkeit echeance scadenza 到期 満期 만기"
)
TIME = Words(
    "timestamp datetime date tradedate time opentime localtime gmttime observationdate ts "
    "fechahora fecha datahora data datum day dia dates dato tarih дата 日期 日付 年月日 일자 날짜",
    "time timestamp date datetime ts dt epoch unix fecha datum zeit дата 日期 日付 时间 時間 일자",
    OTHER_DATE,
)
CLOCK = Words(
    "time hora horario hour czas uhrzeit zeit heure ora tijd tid saat время 时间 時刻 시간",
    "time hora horario uhrzeit zeit heure hhmmss время 时间 時刻 시간",
)
CALENDAR = (
    Words("year yyyy yr jahr ano annee anno год 年"),
    Words("month mm mon monat mes mois mese месяц 月"),
    Words("day dd tag dia jour giorno день 日"),
)
IDENTIFIER = Words(
    "index unnamed0 no n",
    "id ticket seq seqnum sequence number nr num order deal permno permco 编号 番号 номер",
)
SYMBOL = Words(
    "symbol ticker instrument sym ric security asset pair stock simbolo instrumento activo ativo "
    "papel emisora code codigo isin name nombre nome",
    "symbol symbols symbole symbool ticker sym symb tckr secid seccode permno tscode stockcode "
    "instrumento securitycode securityid instrumentid instid productid codneg codigodenegociacao "
    "epic tidm kortnamn sembol isin cusip sedol wkn тикер символ "
    "合约 代码 代號 コード 종목코드 티커",
    Words(hints="type suffix class exchange currency status underlying source 交易所 市场"),
)
ADJUSTED = Words(
    "adjclose adjustedclose closeadj adjusted adjustedprice adjprice cierreajustado cierreajus "
    "precioajustado fechamentoajustado fechajustado precoajustado",
    "adj adjusted ajustado ajuste bereinigt 调整 調整 复权 수정",
)
OPEN = Words(
    hints="open opening opn apertura abertura eroffnung erster ouverture otwarcie acilis открытие "
    "откр 开盘 開盤 始値 시가"
)
HIGH = Words(
    hints="high hgh max maximo maxima hoch haut massimo hoog hogsta najwyzszy yuksek макс максимум "
    "最高 高値 고가"
)
LOW = Words(
    hints="low lw min minimo minima tief bas laag lagsta najnizszy dusuk мин минимум 最低 安値 저가"
)
BAR_PARTS = Words("open high low apertura maximo minimo abertura maxima minima")
SIZE = Words(
    "volume vol volumen size qty quantity cantidad quantidade",
    "volume vol volumen volym volumi wolumen size qty quantity amount turnover umsatz trades count "
    "interest cap marketcap shares hacim объем 成交量 成交额 成交股數 出来高 売買 거래량 거래대금",
)
CHANGE = Words(
    hints="change chg pct percent var variacion variacao diff spread 涨跌 漲跌 前日比 대비"
)
BID = Words("bid bidprice compra", "bid", SIZE)
ASK = Words("ask askprice offer venta venda", "ask offer", SIZE)
_ANOTHER_PRICE = Words(
    hints="prev previous prvs pre prior yesterday anterior vortag change chg pct percent avg "
    "average vwap weighted bid ask strike strk underlying time date size qty volume factor open "
    "opening opn high hgh low lw min max cost entry limit 前 昨 전일"
)
CLOSE = Words(
    hints="close closing cls cierre fechamento schluss schlusskurs cloture chiusura slot slotkoers "
    "slutkurs stangningskurs zamkniecie kapanis закрытие закрытия 收盘 收盤 終値 종가",
    unless=_ANOTHER_PRICE,
)
PRICE = Words(
    "adjclose adjustedclose closeadj adjusted adjustedprice adjprice cierreajustado cierreajus "
    "precioajustado fechamentoajustado fechajustado precoajustado "
    "close closelast closeprice closingprice cierre preciodecierre preciocierre fechamento "
    "precodefechamento precofechamento zamkniecie schluss schlusskurs cloture settle settlement "
    "price last lastprice pxlast tradeprice ultimo ultimoprecio ultimopreco precio preco "
    "cotizacion cotacao kurs mid",
    "price prc dlyprc mthprc px last precio preco prix cours dernier prezzo preis kurs koers fiyat "
    "цена 价格 成交价 価格 現在値 현재가",
    _ANOTHER_PRICE,
)
# CRSP puts a minus on a price that is the mid of two quotes.
SIGN_MARKS_QUOTE = Words("prc dlyprc mthprc altprc")
RETURN = Words(
    "return returns ret dailyreturn retorno rendimiento rentabilidad rentabilidade",
    "return returns",
    Words(hints="index price"),
)
# These name a price only in a table that has nothing better, and no other numbers.
VALUE = Words("value valor rate nav level")
QUANTITY = Words(
    "quantity qty position units shares cantidad posicion titulos quantidade qtd posicao",
    "quantity qty qte quantite quantita shares units contracts lots cantidad quantidade qtde "
    "stuck stucke stuckzahl stk anzahl menge bestand aantal antal antall ilosc liczba adet miktar "
    "nominal nominale количество колво 数量 股数 股數 株数 持仓 余额 수량",
    Words(
        hints="price value cost date time type change percent pct outstanding available pending "
        "blocked frozen loaned disponivel indisponivel 可用 可卖 冻结 注文 가능 价"
    ),
)


def is_known(heading: str) -> bool:
    return any(heading in each for each in (PRICE, BID, TIME, SYMBOL, RETURN, QUANTITY))


def is_familiar(heading: str) -> bool:
    kinds = TIME, SYMBOL, OPEN, HIGH, LOW, CLOSE, PRICE, SIZE, QUANTITY
    return any(each.suggested_by(heading) for each in kinds)


def chosen(header: Sequence[str], choice: str, key: str) -> int:
    """The column that a user named or numbered."""
    if choice in header:
        return list(header).index(choice)
    if choice.isascii() and choice.isdigit() and 1 <= int(choice[:9]) <= len(header):
        return int(choice[:9]) - 1
    found = [at for at, each in enumerate(header) if plain_word(each) == plain_word(choice) != ""]
    if len(found) != 1:
        known = ", ".join(filter(None, header))[:200] or "numbers"
        raise UnreadableError(
            f"{option(key, choice if key.endswith('column') else None)} names no one column; "
            f"choose from {known}, or 1 to {len(header)}"
        )
    return found[0]


def chosen_several(header: Sequence[str], choice: str, key: str) -> list[int]:
    """Columns joined with a plus."""
    parts = [choice] if choice in header else choice.split("+")
    return [chosen(header, part.strip(), key) for part in parts]
