"""The result of pricing a policy, as an object, as JSON and in words."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any

from stopping.display.brief import Brief
from stopping.display.tables import as_frame, html_table
from stopping.policy.policy import Policy
from stopping.pricing.greeks import labels_of
from stopping.pricing.moments import Estimate
from stopping.pricing.notation import greek_title, show, show_interval, unit_of
from stopping.reading import labels

FORMAT = 3
SHOWN = 6  # entries of a Greek that the summary lists

Row = tuple[str, str]  # a label and its text


@dataclass(frozen=True, repr=False)
class Result(metaclass=Brief):
    """Everything in `result.json`, and the policy.

    `price` is the value of the learned policy on unseen paths. That is a lower bound on the true
    price, and the dual gives `upper_bound`. If the problem is minimised, `price` is an upper bound
    and the dual gives `lower_bound`. For an American option, `price` estimates the value of
    continuous exercise, and `policy_value` is the bound.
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
    policy_value: Estimate | None = None
    """Of an American option: what the policy earns on its grid, which is a true bound."""
    correction: Estimate | None = None
    """The price less `policy_value`."""
    grid_bounds: list[float] | None = None
    """In place of an American's `bounds`: the 95% interval for the best value on that grid."""
    expected_exercises: float | None = None
    """How many rights are used on average, if they are counted."""
    accrued: float | None = None
    """Of a bond: the interest that has accrued today, which `price` includes."""
    clean_price: float | None = None
    """Of a bond: the price less the accrued interest."""
    step_bias: Estimate | None = None
    """By how much the time steps of a scheme still make `price` too high. The intervals hold it."""
    step_correction: Estimate | None = None
    """What was added to the price to remove the rest of that bias, if anything."""
    expected_life: float | None = None
    """Of a note: the mean time in years until its principal is paid."""
    loss_probability: float | None = None
    """Of a note: the chance, under the pricing measure, that it repays less than its nominal."""
    surfaces: list[dict[str, Any]] | None = None
    """For each `asset` with a fitted smile: how many `quotes` count, and the `rms` and the `worst`
    of its misses, in volatility."""
    calibration: list[dict[str, Any]] | None = None
    """For each co-terminal that Hull-White was fitted to: its expiry in `years` and as a `date`,
    its `quote`, and the model's `volatility` up to that expiry."""
    implied: dict[str, Any] | None = None
    """If an input was solved for: its `key`, the `target` and whether that is `clean`, the
    `answer`, and the nearby value that the other figures are `priced_at`."""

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

    def rows(self) -> list[Row]:
        """The summary, as labels and texts."""
        where = f" on {self.device}" if self.device else ""
        return [
            *self._price_rows(),
            *self._bound_rows(),
            *self._exercise_rows(),
            *self._fit_rows(),
            *self._greek_rows(),
            ("Took", f"{self.seconds:.1f} s{where}, with seed {self.seed}"),
            *(("Note", note) for note in self.notes),
        ]

    def _price_rows(self) -> Iterator[Row]:
        price, payoff = Estimate(self.price, self.std_error), self.policy.problem.payoff
        if asked := self.implied:
            target = f"{'clean price' if asked['clean'] else 'price'} of {asked['target']:.10g}"
            yield "Implied", f"{show(asked['answer'])} is the {asked['key']} for a {target}"
            yield "Priced at", f"{asked['priced_at']:g}, as is all that follows"
        if self.bounds is not None:
            yield "True price", f"within {show_interval(self.bounds, price)} with 95% confidence"
        bound = "an upper bound" if payoff.minimise else "a lower bound"
        if payoff.is_automatic:
            kind = "nobody decides"
        else:
            kind = "continuous exercise" if self.policy_value else bound
        yield "Price", f"{show(price)} ({kind}, on {self.paths:,} unseen paths)"
        if self.clean_price is not None:
            clean = show(Estimate(self.clean_price, self.std_error))
            yield "Clean price", f"{clean}, without accrued interest of {self.accrued:.6g}"
        if self.bounds is None:
            yield "95% interval", show_interval(self.interval, price)
        if self.policy_value and self.correction:
            dates = len(self.exercise_times)
            yield "Policy", f"{show(self.policy_value)} ({bound}, on {dates:,} dates)"
            yield "Correction", show(self.correction)
        if self.step_bias is not None:
            bias = show(self.step_bias)
            if self.step_correction:
                bias += f", after a correction of {show(self.step_correction)}"
            yield "Step bias", bias

    def _bound_rows(self) -> Iterator[Row]:
        if self.grid_bounds is not None:
            span = show_interval(self.grid_bounds, Estimate(self.price, self.std_error))
            yield "On the grid", f"within {span} with 95% confidence"
        elif self.bounds is None and self.gap is not None:
            share = f" ({self.gap.value / abs(self.price):.2%})" if self.price else ""
            yield "Self-check", f"within about {self.gap.value:.2g}{share} of the best policy"
        if self.upper_bound:
            yield "Upper bound", show(self.upper_bound)
        if self.lower_bound:
            yield "Lower bound", show(self.lower_bound)
        yield "European" if self.expected_life is None else "Never called", show(self.european)

    def _exercise_rows(self) -> Iterator[Row]:
        *early, last = self.exercise_probability
        if self.policy.problem.payoff.minimise:
            yield "Called", f"{sum(early):.1%} before maturity"
        elif self.expected_exercises is None:
            yield "Exercised", f"{sum(early):.1%} early, {last:.1%} at maturity"
        else:
            rights = self.policy.problem.exercise.rights
            yield "Exercised", f"{self.expected_exercises:.2f} of {rights} rights on average"
        if self.expected_life is not None and (lost := self.loss_probability) is not None:
            yield "Life", f"{self.expected_life:.2f} years expected"
            chance = f"{lost:.1%} +/- {(lost * (1 - lost) / self.paths) ** 0.5:.1%}"
            yield "Loss", f"{chance} chance that less than the nominal is repaid"

    def _fit_rows(self) -> Iterator[Row]:
        if self.surfaces:
            fits = [
                f"{s['asset']} {100 * s['rms']:.2f} (at most {100 * s['worst']:.2f})"
                for s in self.surfaces
            ]
            yield "Smile's miss", f"{labels.listed(fits)} volatility points rms"
        if self.calibration:
            fitted = [f"{1e4 * row['volatility']:.2f}" for row in self.calibration]
            yield "Fitted vols", f"{labels.listed(fitted, 30)} bp, up to each expiry"

    def _greek_rows(self) -> Iterator[Row]:
        problem = self.policy.problem
        for name, entries in self._greek_entries():
            texts = [show(entry) for entry in entries[:SHOWN]]
            named = len(entries) > 1 and (problem.process.names or name == "forward_risk")
            if named and (names := labels_of(problem, name)):
                texts = [f"{label} {text}" for label, text in zip(names, texts, strict=False)]
            more = f", and {len(entries) - SHOWN:,} more" if len(entries) > SHOWN else ""
            yield greek_title(name), f"{', '.join(texts)}{more} ({unit_of(problem, name)})"

    def _greek_entries(self) -> Iterator[tuple[str, list[Estimate]]]:
        """Each Greek that was computed, as a list even if it is one number."""
        for name, greek in (self.greeks or {}).items():
            if greek is not None:
                yield name, greek if isinstance(greek, list) else [greek]

    def columns(self) -> dict[str, Any]:
        """The numbers by name, as one row of a table."""
        row: dict[str, Any] = {"price": self.price, "std_error": self.std_error}
        if asked := self.implied:
            row |= dict(zip(("implied", "implied_std_error"), asked["answer"], strict=True))
            row["priced_at"] = asked["priced_at"]
        row |= {"european": self.european.value, "gap": self.gap and self.gap.value}
        if self.clean_price is not None:
            row |= {"accrued": self.accrued, "clean_price": self.clean_price}
        if self.expected_life is not None:
            row |= {"expected_life": self.expected_life, "loss_probability": self.loss_probability}
        if self.surfaces:
            row["smile_miss"] = max(surface["rms"] for surface in self.surfaces)
        if self.calibration:
            fitted = (f"{1e4 * each['volatility']:.2f}bp" for each in self.calibration)
            row["fitted_volatilities"] = " ".join(fitted)
        if self.step_bias is not None:
            row["step_bias"] = self.step_bias.value
        if self.policy_value is not None:
            row["policy_value"] = self.policy_value.value
        for prefix, span in ("", self.bounds), ("grid_", self.grid_bounds):
            if span:
                row |= {f"{prefix}low": span[0], f"{prefix}high": span[1]}
        for name, entries in self._greek_entries():
            names = labels_of(self.policy.problem, name) if len(entries) > 1 else None
            keys = [f"{name}_{label}" for label in names] if names else [name]
            for key, (value, error) in zip(keys, entries, strict=False):
                row |= {key: value, f"{key}_std_error": error}
        return row | {"warnings": " ".join(self.notes)}

    def to_frame(self) -> Any:
        """A pandas DataFrame of one row. Those of several results can be concatenated."""
        return as_frame([self.columns()])

    def figures(self) -> dict[str, Any]:
        """Matplotlib figures by title: when the policy exercises, and then where."""
        from stopping.plots.figures import figures  # matplotlib is slow to load

        return figures(self.policy, self.exercise_times, self.exercise_probability)

    def plot(self) -> Any:
        """The figure of the exercise boundary or region."""
        return list(self.figures().values())[-1]

    def _repr_html_(self) -> str:
        return html_table([], self.rows())

    def __repr__(self) -> str:
        return "\n".join(f"{label:<12} {text}" for label, text in self.rows())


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
