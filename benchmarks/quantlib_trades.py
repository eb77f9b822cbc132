"""The random term sheets, priced by QuantLib's integration in its one-factor Gaussian model.

That engine prices the right to enter what is left of a swap for a rebate, with a spread. A bond's
option is the right to receive its remaining payments for the redemption price.
"""

import math

import QuantLib as ql

import stopping as s
from benchmarks.term_sheets import Decision, Flow, Sheet

_TIME, _EVERY_DAY = ql.Actual365Fixed(), ql.NullCalendar()


def _curve(today: ql.Date, zero: dict) -> ql.YieldTermStructureHandle:
    days = [today + ql.Period(tenor) for tenor in zero["times"]]
    years = [_TIME.yearFraction(today, day) for day in days]
    factors = [math.exp(-rate * time) for rate, time in zip(zero["values"], years, strict=True)]
    return ql.YieldTermStructureHandle(ql.DiscountCurve([today, *days], [1, *factors], _TIME))


def value(sheet: Sheet, points: int = 192) -> float:
    """With so many points to each side of the mean."""
    ql.Settings.instance().evaluationDate = today = sheet.today
    curve = _curve(today, sheet.market["rate"])
    forecast = _curve(today, sheet.market.get("forecast_rate", sheet.market["rate"]))
    spread = sheet.terms.get("spread", 0)

    def discount(day: ql.Date) -> float:
        return curve.discount(day) * math.exp(-spread * _TIME.yearFraction(today, day))

    fixed, straight, sign = sheet.fixed, 0.0, 1
    receives = sheet.terms.get("side") == "receiver" or "call_price" in sheet.terms
    decisions = sheet.open_decisions()
    if sheet.kind is s.CallableBond:
        fixed, sign = _payments_of_bond(sheet), -1 if receives else 1
        straight = sum(flow.amount * discount(flow.paid) for flow in fixed if flow.paid > today)
        # A put pays the holder the price, which is a negative fee.
        decisions = [each._replace(amount=-sign * each.amount) for each in decisions]

    best = 0.0
    if later := [decision for decision in decisions if decision.due > today]:
        option = _option(later, receives, fixed, sheet.floating, forecast)
        quotes = (
            [ql.makeQuoteHandle(sheet.market[key])] for key in ("volatility", "mean_reversion")
        )
        model = ql.Gsr(curve, [], *quotes, _TIME.yearFraction(today, fixed[-1].paid) + 1.1)
        oas = ql.makeQuoteHandle(spread)
        option.setPricingEngine(
            ql.Gaussian1dNonstandardSwaptionEngine(model, points, 7.0, True, False, oas, curve)
        )
        best = option.NPV()
    # The engine takes a decision that is due today as past.
    for decision in (decision for decision in decisions if decision.due == today):
        swap = sum(f.amount * discount(f.paid) for f in fixed if f.start >= decision.effective)
        for flow in (flow for flow in sheet.floating if flow.start >= decision.effective):
            growth = forecast.discount(flow.start) / forecast.discount(flow.end)
            swap -= flow.amount * (growth - 1) * discount(flow.paid)
        best = max(
            best, (swap if receives else -swap) - decision.amount * discount(decision.effective)
        )
    return straight + sign * best


def _payments_of_bond(sheet: Sheet) -> list[Flow]:
    """Each begins on the last payment or redemption day before it, so that a redemption then
    takes it away."""
    amounts = {decision.effective: 0.0 for decision in sheet.decisions}
    amounts |= {flow.paid: flow.amount for flow in sheet.fixed}
    amounts[sheet.fixed[-1].paid] += sheet.terms["face"]
    days = sorted(amounts)
    starts = [days[0] - 400, *days]
    return [Flow(start, day, day, amounts[day]) for start, day in zip(starts, days, strict=False)]


def _option(
    decisions: list[Decision],
    receives: bool,
    fixed: list[Flow],
    floating: list[Flow],
    forecast: ql.YieldTermStructureHandle,
) -> ql.NonstandardSwaption:
    floating = floating or [fixed[-1]._replace(amount=1e-6)]
    gearing = float(len(floating) > 1 or floating[0].amount > 1e-6)
    tenor = ql.Period(floating[-1].end - floating[-1].start, ql.Days)
    rules = _EVERY_DAY, ql.Unadjusted, False, _TIME, forecast
    index = ql.IborIndex("rate", tenor, 0, ql.EURCurrency(), *rules)

    def to_own_period(flow: Flow) -> float:
        """The engine fixes every period at the index's tenor, and ours fix at their own length."""
        if flow.start <= ql.Settings.instance().evaluationDate:
            return 0.0
        own = forecast.forwardRate(flow.start, flow.end, _TIME, ql.Simple).rate()
        return gearing * (own - index.fixing(flow.start))

    def schedule(flows: list[Flow]) -> ql.Schedule:
        return ql.Schedule([flows[0].start, *(flow.end for flow in flows)])

    swap = ql.NonstandardSwap(
        ql.Swap.Receiver if receives else ql.Swap.Payer,
        [1.0] * len(fixed),
        [flow.amount for flow in floating],
        schedule(fixed),
        [flow.amount / _TIME.yearFraction(flow.start, flow.end) for flow in fixed],
        _TIME,
        schedule(floating),
        index,
        [gearing] * len(floating),
        [to_own_period(flow) for flow in floating],
        _TIME,
        False,
        False,
        ql.Unadjusted,
    )
    # On this calendar, the business day that follows a decision is the day that it takes effect.
    due_days = ql.BespokeCalendar("effective")
    for due, effective, _ in decisions:
        for offset in range(effective - due):
            due_days.addHoliday(due + offset)
    dates, rebates = [each.due for each in decisions], [-each.amount for each in decisions]
    exercise = ql.RebatedExercise(ql.BermudanExercise(dates), rebates, 0, due_days, ql.Following)
    return ql.NonstandardSwaption(swap, exercise)
