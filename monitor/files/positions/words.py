"""What brokers call things in their reports of positions."""

from monitor.files.tables.headings import Words

NAME = Words(
    "product produkt produit prodotto titolo titel wertpapier valeur holding investment fonds namn",
    "name company description issuer bezeichnung wertpapiername libelle descrizione descripcion "
    "naam nazwa наименование название 名称 名稱 銘柄 ファンド名 종목명",
    Words(hints="account fund portfolio exchange class type sector country broker file"),
)
# These are a quantity only where the other columns bear it out.
AMOUNT = Words(
    hints="amount balance volume volumen volym size holding holdings held position positions pos "
    "saldo quantity qty shares объем остаток 口数"
)
UNITS = Words("size netposition netpos positionsize positionamt pos")
LOTS = Words("volume volumen lots lot объем")
LONG = Words("long bought", "long", Words(hints="term value price short"))
SHORT = Words("short sold", "short", Words(hints="term value price long name"))
SIDE = Words(
    "sign dir segno kierunek yon "
    "side lado direction ls bs longshort buysell sens richtung seite kaufverkauf compraventa cv "
    "направление 方向 买卖 売買",
    "side direction 方向 売買",
)
# Their values can be the words for a side, and are not one.
NOT_A_SIDE = Words(
    hints="term period duration rating recommendation consensus signal analyst opinion outlook "
    "last note notes comment class plazo prazo put call right"
)
MARKET_VALUE = Words(
    "value valor wert valeur valore waarde varde notional exposure",
    "market mkt marketvalue marktwert kurswert positionvalue marknadsvarde valorisation "
    "市值 評価額",
    Words(hints="cost price gain change profit loss currency"),
)
ACCOUNT = Words(
    "key book libro fund strategy desk depot",
    "account acct portfolio konto kontonummer depotnummer cuenta conta compte conto rekening "
    "cartera carteira счет 账户 帐号 账号 口座 계좌",
    Words(hints="type percent pct weight value currency of"),
)
AS_OF = Words(
    "asof asofdate reportdate valuationdate positiondate businessdate snapshotdate holdingsdate "
    "effectivedate cobdate stichtag bewertungsdatum"
)
LOT_DATE = Words(
    hints="open opened trade acquired acquisition purchase purchased buy bought entry lot kauf "
    "kaufdatum compra achat 取得 約定 建"
)
CURRENCY = Words(
    hints="currency ccy curr wahrung moneda moeda devise divisa valuta валюта 币种 通貨"
)
MULTIPLIER = Words("multiplier mult contractsize pointvalue contractmultiplier")
CURRENT = Words(hints="net closing current ending total 总")
# Rows of one symbol that differ in one of these are not its lots.
DISTINCTION = Words(hints="month delivery period basis series contract maturity tenor class")
STATUS = Words(hints="status state")
NOT_HELD = Words(hints="closed pending cancelled canceled sold expired rejected working")
ENDED = Words("selldate solddate datesold closedate closeddate dateclosed exitdate")
STRIKE = Words(hints="strike strk")
KIND = Words(hints="type class category kind art typ tipo")
SUMMARY = Words("summary total aggregate position summe resumen")
DETAIL = Words("lot lots taxlot detail details")
TOTAL = Words(
    "total totals grandtotal subtotal",
    "ergebnis gesamtergebnis "
    "total totals subtotal sum summe gesamt gesamtwert depotgesamtwert zwischensumme totaal totale "
    "totalt summa suma razem toplam итого всего 合计 合計 总计 小计 小計 합계",
)
CASH = Words(
    hints="cash sweep money pending bargeld barbestand guthaben liquiditat efectivo caixa "
    "liquidites especes liquidita kontant likvid денежные 现金 現金 預り金 예수금"
)
ASSET_CLASS = Words(
    hints="stock stocks equity equities shares etf etfs fund funds option options future futures "
    "bond bonds forex crypto cfd cfds warrants aktien fonds anleihen acciones acoes actions azioni "
    "株式 投資信託 股票 基金"
)
POSITIONS = Words(hints="position positions holdings portfolio positionen posiciones 持仓 保有")
TRADES = Words(
    hints="trade trades transaction transactions order orders deal deals history activity closed "
    "realized dividend dividends performance profits transfers actions exec commission commissions "
    "umsatze operaciones"
)
