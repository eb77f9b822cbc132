"""Random term sheets of swaptions and bonds, with their flows and decisions by QuantLib alone."""

import itertools
import random
from dataclasses import dataclass
from typing import Any, NamedTuple

import QuantLib as ql

import stopping as s

CALENDARS = {
    "TARGET": ql.TARGET(),
    "US government": ql.UnitedStates(ql.UnitedStates.GovernmentBond),
    "UK": ql.UnitedKingdom(),
    "Japan": ql.Japan(),
    "TARGET + UK": ql.JointCalendar(ql.TARGET(), ql.UnitedKingdom()),
}
CONVENTIONS = {
    "unadjusted": ql.Unadjusted,
    "following": ql.Following,
    "modified following": ql.ModifiedFollowing,
    "preceding": ql.Preceding,
}
DAY_COUNTS = {
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "ACT/360": ql.Actual360(),
    "ACT/365": ql.Actual365Fixed(),
    "ACT/ACT ISDA": ql.ActualActual(ql.ActualActual.ISDA),
}
NOTICES = None, None, "2 business days", "5 business days", "15 days", "30 days", "1M"
PILLARS = "6M", "1Y", "2Y", "5Y", "10Y", "20Y"


class Flow(NamedTuple):
    start: ql.Date
    end: ql.Date
    paid: ql.Date
    amount: float  # of a floating period, its notional


class Decision(NamedTuple):
    due: ql.Date
    effective: ql.Date
    amount: float  # a swaption's fee, or a bond's price with its accrued interest


@dataclass
class Sheet:
    """`terms` and `market` are our constructors' arguments. The rest is what they should mean."""

    kind: type
    terms: dict[str, Any]
    fixed: list[Flow]
    floating: list[Flow]
    decisions: list[Decision]
    today: ql.Date | None = None
    accrued: float | None = None
    market: dict[str, Any] | None = None

    def problem(self) -> s.Problem:
        exercise = s.Exercise(valuation_date=self.today.to_date())
        return s.Problem(s.HullWhite(**self.market), self.kind(**self.terms), exercise)

    def open_decisions(self) -> list[Decision]:
        return [decision for decision in self.decisions if decision.due >= self.today]


def draw(seed: int) -> Sheet:
    """A swaption for an even seed, and a bond for an odd one."""
    rng = random.Random(seed)
    sheet, bond = _bond(rng) if seed % 2 else (_swaption(rng), None)
    sheet.today = _valuation_date(rng, sheet)
    if bond is not None:
        sheet.accrued = bond.accruedAmount(sheet.today)
    level, slope = rng.uniform(0.02, 0.05), rng.uniform(-0.002, 0.003)
    zero = [round(level + slope * place, 5) for place in range(len(PILLARS))]
    sheet.market = {
        "rate": {"times": PILLARS, "values": zero, "kind": "zero"},
        "mean_reversion": round(rng.uniform(0.01, 0.1), 3),
        "volatility": round(rng.uniform(0.005, 0.012), 4),
    }
    if bond is None and rng.random() < 0.5:
        basis = [rate + round(rng.uniform(0.001, 0.002), 5) for rate in zero]
        sheet.market["forecast_rate"] = {"times": PILLARS, "values": basis, "kind": "zero"}
    return sheet


class _Rules:
    """The conventions of one trade."""

    def __init__(self, rng: random.Random, day_counts: list[str]) -> None:
        self.months = rng.choice((3, 6, 6, 12))
        end = ql.Date(1, 1, 2033) + rng.randrange(1500)
        self.end = ql.Date.endOfMonth(end) if rng.random() < 0.35 else end
        self.terms = {
            "end": self.end.ISO(),
            "period": f"{self.months}M",
            "calendar": rng.choice(list(CALENDARS)),
            "convention": rng.choice(list(CONVENTIONS)),
            "day_count": rng.choice(day_counts),
            "end_of_month": ql.Date.isEndOfMonth(self.end) and rng.random() < 0.7,
            "notice": rng.choice(NOTICES),
        }
        self.calendar = CALENDARS[self.terms["calendar"]]
        self.convention = CONVENTIONS[self.terms["convention"]]

    def before_end(self, months: int) -> ql.Date:
        month_ends = self.terms["end_of_month"]
        return ql.NullCalendar().advance(self.end, -months, ql.Months, ql.Unadjusted, month_ends)

    def schedule(self, start: ql.Date, months: int, first: ql.Date | None = None) -> ql.Schedule:
        """Unadjusted."""
        plain = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward
        tenor, month_ends = ql.Period(months, ql.Months), self.terms["end_of_month"]
        return ql.Schedule(start, self.end, tenor, *plain, month_ends, first or ql.Date())

    def adjusted(self, day: ql.Date) -> ql.Date:
        return self.calendar.adjust(day, self.convention)

    def decision(self, effective: ql.Date, amount: float) -> Decision:
        count, _, unit = (self.terms["notice"] or "0 days").partition(" ")
        if unit == "business days":
            return Decision(
                self.calendar.advance(effective, -int(count), ql.Days), effective, amount
            )
        return Decision(effective - (int(count) if unit else ql.Period(count)), effective, amount)

    def list_dates(self, schedule: ql.Schedule) -> None:
        for key in ("start", "issue", "first_coupon", "end", "period", "end_of_month"):
            self.terms.pop(key, None)
        self.terms["dates"] = [day.ISO() for day in schedule]


def _per_period(rng: random.Random, count: int, first: float, step: float) -> list[float]:
    step *= rng.random() < 0.3
    return [round(first + step * place, 6) for place in range(count)]


def _as_typed(values: list[float]) -> float | list[float]:
    return values if len(set(values)) > 1 else values[0]


def _flows(leg: Any) -> list[Flow]:
    coupons = [ql.as_coupon(flow) for flow in leg if ql.as_coupon(flow)]
    return [Flow(c.accrualStartDate(), c.accrualEndDate(), c.date(), c.amount()) for c in coupons]


def _swaption(rng: random.Random) -> Sheet:
    rules = _Rules(rng, list(DAY_COUNTS))
    start = rules.before_end(rules.months * rng.randint(3, min(72 // rules.months, 12)))
    start += rng.randrange(15, 25 * rules.months) if rng.random() < 0.3 else 0
    floating_months = rng.choice([months for months in (3, 6, 12) if months <= rules.months])
    edges = [rules.adjusted(day) for day in rules.schedule(start, rules.months)]
    count = len(edges) - 1
    strikes = _per_period(rng, count, rng.uniform(0.025, 0.05), 0.001)
    notionals, fees = _per_period(rng, count, 100, -5), _per_period(rng, count, 0, 0.05)
    terms = rules.terms
    terms |= {"side": rng.choice(("payer", "receiver")), "start": start.ISO()}
    terms |= {
        "strike": _as_typed(strikes),
        "notional": _as_typed(notionals),
        "fee": _as_typed(fees),
    }
    if rng.random() < 0.2:
        rules.list_dates(rules.schedule(start, rules.months))
        floating_months, floating_edges = rules.months, edges
    else:
        floating_edges = [rules.adjusted(day) for day in rules.schedule(start, floating_months)]
    terms["floating_period"] = f"{floating_months}M"
    day_count = DAY_COUNTS[terms["day_count"]]
    leg = ql.FixedRateLeg(ql.Schedule(edges), day_count, notionals, strikes, ql.Unadjusted)
    floating = [
        Flow(low, high, high, notionals[sum(edge <= low for edge in edges) - 1])
        for low, high in itertools.pairwise(floating_edges)
    ]
    decisions = [rules.decision(day, fee) for day, fee in zip(edges, fees, strict=False)]
    return Sheet(s.Swaption, terms, _flows(leg), floating, decisions)


def _bond(rng: random.Random) -> tuple[Sheet, ql.Bond]:
    rules = _Rules(rng, [*DAY_COUNTS, "ACT/ACT ICMA"])
    terms, months = rules.terms, rules.months
    periods = rng.randint(4, min(84 // months, 14))
    issue, first = rules.before_end(months * periods), None
    if rng.random() < 0.5:
        issue += rng.randrange(15, 25 * months)
        if rng.random() < 0.4:  # a long first coupon
            first = rules.before_end(months * (periods - 2))
            terms["first_coupon"] = first.ISO()
    schedule = rules.schedule(issue, months, first)
    edges = list(schedule)
    coupons = _per_period(rng, len(edges) - 1, rng.uniform(0.03, 0.07), 0.002)
    day_count = DAY_COUNTS.get(terms["day_count"]) or ql.ActualActual(
        ql.ActualActual.ISMA, schedule
    )
    bond = ql.FixedRateBond(
        0, 100, schedule, coupons, day_count, rules.convention, 100, issue, rules.calendar
    )
    terms |= {"face": 100, "issue": issue.ISO(), "coupon": _as_typed(coupons)}
    terms["spread"] = rng.choice((0, round(rng.uniform(0.002, 0.02), 4)))
    days = sorted(rng.sample(edges[1:-1], rng.randint(1, min(3, len(edges) - 2))))
    listed_only, is_put = rng.random() < 0.3, rng.random() < 0.2
    if listed_only:
        terms["call_on"] = "listed dates"
        days = [rules.calendar.adjust(day + 40) if rng.random() < 0.5 else day for day in days]
    prices = {day: 100 + len(days) - 1 - place for place, day in enumerate(days)}
    rows = [{"time": day.ISO(), "price": price} for day, price in prices.items()]
    terms["put_price" if is_put else "call_price"] = rows
    decisions = []
    for day in days if listed_only else (edge for edge in edges[:-1] if edge >= days[0]):
        price = prices[max(since for since in days if since <= day)]
        accrued = 0 if day in edges else bond.accruedAmount(day)
        decisions.append(rules.decision(rules.adjusted(day), price + accrued))
    if rng.random() < 0.2 and terms["day_count"] in DAY_COUNTS:
        rules.list_dates(schedule)
    return Sheet(s.CallableBond, terms, _flows(bond.cashflows()), [], decisions), bond


def _valuation_date(rng: random.Random, sheet: Sheet) -> ql.Date:
    """Mostly on or beside a day that matters, and else at a month end, on a holiday or anywhere."""
    is_bond, calendar = sheet.kind is s.CallableBond, CALENDARS[sheet.terms["calendar"]]
    first = sheet.fixed[0].start - (0 if is_bond else 700)
    last = sheet.fixed[-1].paid - 1 if is_bond else sheet.decisions[-1].due
    anywhere = first + rng.randrange(last - first)
    holiday = next(anywhere + n for n in itertools.count() if calendar.isHoliday(anywhere + n))
    flow, decision = rng.choice(sheet.fixed), rng.choice(sheet.decisions)
    near = [
        day + rng.choice((-1, 0, 1)) for day in (flow.end, flow.paid, *decision[:2], decision.due)
    ]
    day = rng.choice([*near, anywhere, holiday, ql.Date.endOfMonth(anywhere)])
    return min(max(day, first), last)
