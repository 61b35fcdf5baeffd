"""QuantLib's options, as a reference. Time is counted in whole days of a 365-day year."""

import QuantLib as ql  # noqa: N813

_TODAY, _DAYS = ql.Date(2, 1, 2024), ql.Actual365Fixed()


def reference(right, spot, strike, days, volatility, rate=0.0, yield_=0.0, engine="european"):
    """`engine` is `european`, `american`, or `grid` for an American option's Greeks."""
    ql.Settings.instance().evaluationDate = _TODAY
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, r, _DAYS)) for r in (yield_, rate))
    surface = ql.BlackConstantVol(_TODAY, ql.NullCalendar(), float(volatility), _DAYS)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(float(spot))),
        *curves,
        ql.BlackVolTermStructureHandle(surface),
    )
    payoff, expiry = ql.PlainVanillaPayoff(int(right), float(strike)), _TODAY + int(days)
    if engine == "european":
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(expiry))
        option.setPricingEngine(ql.AnalyticEuropeanEngine(process))
        return option
    option = ql.VanillaOption(payoff, ql.AmericanExercise(_TODAY, expiry))
    if engine == "grid":
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 400, 400))
    elif max(rate, yield_) < 0:  # its quick engine refuses two boundaries
        option.setPricingEngine(ql.BinomialVanillaEngine(process, "lr", 301))
    else:
        option.setPricingEngine(ql.QdFpAmericanEngine(process))
    return option


def price(*terms, **more):
    return reference(*terms, **more).NPV()
