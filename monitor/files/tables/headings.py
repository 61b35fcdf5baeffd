"""What columns are called, in English, Spanish, Portuguese and a little more. Best first."""

from collections.abc import Sequence

from monitor.files.options import UnreadableError
from monitor.files.tables.table import plain_word

TIME = (
    "timestamp datetime date tradedate time opentime localtime gmttime observationdate ts "
    "fechahora fecha datahora data datum day dia"
).split()
CLOCK = "time hora horario hour czas uhrzeit".split()
SYMBOL = (
    "symbol ticker instrument sym ric security asset pair stock simbolo instrumento activo ativo "
    "papel emisora code codigo isin name nombre nome"
).split()
PRICE = (
    "adjclose adjustedclose closeadj adjusted adjustedprice adjprice cierreajustado cierreajus "
    "precioajustado fechamentoajustado fechajustado precoajustado "
    "close closelast closeprice closingprice cierre preciodecierre preciocierre fechamento "
    "precodefechamento precofechamento zamkniecie schluss schlusskurs cloture settle settlement "
    "price last lastprice pxlast tradeprice ultimo ultimoprecio ultimopreco precio preco "
    "cotizacion "
    "cotacao kurs mid"
).split()
RETURN = "return returns ret dailyreturn retorno rendimiento rentabilidad rentabilidade".split()
# These name a price only in a table that has nothing better, and no other numbers.
VALUE = "value valor rate nav level".split()
BID = "bid bidprice compra".split()
ASK = "ask askprice offer venta venda".split()
BAR_PARTS = "open high low apertura maximo minimo abertura maxima minima".split()
NOT_PRICES = "volume vol volumen size qty quantity cantidad quantidade index id unnamed0".split()
QUANTITY = (
    "quantity qty position units shares cantidad posicion titulos quantidade qtd posicao".split()
)
KNOWN = {*PRICE, *BID, *TIME, *SYMBOL, *RETURN}


def find(header: Sequence[str], names: Sequence[str]) -> int | None:
    """The column with the best of these names."""
    words = [plain_word(heading) for heading in header]
    for name in names:
        if words.count(name) > 1:
            raise UnreadableError(f"the header has the column {header[words.index(name)]!r} twice")
        if name in words:
            return words.index(name)
    return None


def chosen(header: Sequence[str], width: int, choice: str, flag: str) -> int:
    """The column that a user named or numbered."""
    if choice in header:
        return list(header).index(choice)
    if choice.isascii() and choice.isdigit() and 1 <= int(choice[:9]) <= width:
        return int(choice[:9]) - 1
    found = find(header, [plain_word(choice)]) if plain_word(choice) else None
    if found is None:
        known = ", ".join(filter(None, header))[:200] or "numbers"
        raise UnreadableError(f"{flag} is {choice!r}; choose from {known}, or 1 to {width}")
    return found
