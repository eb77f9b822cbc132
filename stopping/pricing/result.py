"""The result of pricing a policy, as an object, as JSON and in words."""

from dataclasses import dataclass, field, fields
from typing import Any

from stopping.policy.policy import Policy
from stopping.pricing.moments import Estimate

FORMAT = 2
UNITS = {
    "delta": "per unit of the price",
    "gamma": "per unit of the price, squared",
    "vega": "per 1.00 of volatility; divide by 100 for a point",
    "rho": "per 1.00 of the rate; divide by 10,000 for a basis point",
    "theta": "per year",
}
SHOWN = 5  # assets whose Greeks the summary lists


@dataclass(frozen=True, repr=False)
class Result:
    """Everything in `result.json`, and the policy.

    `price` is the value of the learned policy on unseen paths. That is a lower bound on the true
    price, and the dual gives `upper_bound`. If the problem is minimised, `price` is an upper bound
    and the dual gives `lower_bound`.
    """

    price: float
    std_error: float
    interval: list[float]
    paths: int
    european: Estimate
    exercise_times: list[float]
    exercise_probability: list[float]
    upper_bound: Estimate | None
    lower_bound: Estimate | None
    bounds: list[float] | None
    greeks: dict[str, Any] | None
    notes: list[str]
    seconds: float
    seed: int
    versions: dict[str, str]
    policy: Policy = field(compare=False)
    gap: Estimate | None = None
    """How much better the best policy can be, at most: by the bound, or else by the self-check."""
    premium: Estimate | None = None
    """The price less the European price, with the error of their difference on the same paths."""
    exercise_dates: list[str] | None = None
    """The day of each exercise time, if the problem has a valuation date."""
    device: str | None = None
    """What it was priced on, such as `cpu` or `4 x cuda (NVIDIA A100)`."""

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON. What was not asked for is left out."""
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "policy"}
        values["european"] = {"price": self.european.value, "std_error": self.european.std_error}
        return {"format": FORMAT} | {k: _plain(v) for k, v in values.items() if v is not None}

    @classmethod
    def from_dict(cls, stored: dict[str, Any], policy: Policy) -> "Result":
        values = {f.name: _typed(stored.get(f.name)) for f in fields(cls)}
        values["policy"] = policy
        return cls(**values)

    def rows(self) -> list[tuple[str, str]]:
        """The summary, as labels and texts."""
        price, rows = Estimate(self.price, self.std_error), []
        if self.bounds is not None:
            rows.append(("True price", f"within {_span(self.bounds, price)} with 95% confidence"))
        side = "an upper" if self.policy.problem.payoff.minimise else "a lower"
        rows.append(("Price", f"{show(price)} ({side} bound, on {self.paths:,} unseen paths)"))
        if self.bounds is None:
            rows.append(("95% interval", _span(self.interval, price)))
        if self.bounds is None and self.gap is not None:
            share = f" ({self.gap.value / abs(self.price):.2%})" if self.price else ""
            rows.append(
                ("Self-check", f"within about {self.gap.value:.2g}{share} of the best policy")
            )
        for label, bound in ("Upper bound", self.upper_bound), ("Lower bound", self.lower_bound):
            rows += [(label, show(bound))] if bound else []
        rows.append(("European", show(self.european)))
        *early, last = self.exercise_probability
        rows.append(("Exercised", f"{sum(early):.1%} early, {last:.1%} at maturity"))
        for name, greek in (self.greeks or {}).items():
            if greek is not None:
                each = greek if isinstance(greek, list) else [greek]
                more = f", and {len(each) - SHOWN:,} more" if len(each) > SHOWN else ""
                names = self.policy.problem.process.names if len(each) > 1 else ()
                texts = list(map(show, each[:SHOWN]))
                texts = [f"{n} {t}" for n, t in zip(names, texts, strict=False)] or texts
                rows.append((name.title(), f"{', '.join(texts)}{more} ({UNITS[name]})"))
        where = f" on {self.device}" if self.device else ""
        rows.append(("Took", f"{self.seconds:.1f} s{where}, with seed {self.seed}"))
        return rows + [("Note", note) for note in self.notes]

    def __repr__(self) -> str:
        return "\n".join(f"{label:<13}{text}" for label, text in self.rows())


def _digits(estimate: Estimate) -> int:
    """Decimals that show two digits of the standard error, and at most seven of the value."""
    scale = max(estimate.std_error, abs(estimate.value) * 1e-5)
    return max(0, 1 - int(f"{scale:e}".split("e")[1])) if scale else 0


def show(estimate: Estimate) -> str:
    return "{0.value:.{1}f} +/- {0.std_error:.{1}f}".format(estimate, _digits(estimate))


def _span(interval: list[float], like: Estimate) -> str:
    return "[{0[0]:.{1}f}, {0[1]:.{1}f}]".format(interval, _digits(like))


def _plain(value: Any) -> Any:
    if isinstance(value, Estimate):
        return value._asdict()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list) else value


def _typed(value: Any) -> Any:
    if isinstance(value, dict) and "std_error" in value:
        return Estimate(value["price" if "price" in value else "value"], value["std_error"])
    if isinstance(value, dict):
        return {key: _typed(item) for key, item in value.items()}
    return [_typed(item) for item in value] if isinstance(value, list) else value
