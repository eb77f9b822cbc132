"""Each row of the paper's tables as a shipped config and the flags that change it."""

import csv
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

CONFIGS = Path(__file__).parents[1] / "configs"
Flags = dict[str, Any]


class Row(NamedTuple):
    table: int
    problem: str
    case: str
    mean: float
    spread: float
    seconds: float
    exact: float | None
    reference: float | None  # the paper's own, which in some tables is for continuous exercise

    @property
    def settings(self) -> dict[str, str]:
        return dict(pair.split("=") for pair in self.case.split())

    @property
    def error(self) -> float:
        """The standard error of the paper's figure: a mean of ten runs, but for Table 12."""
        return self.spread / (1 if self.table == 12 else math.sqrt(10))


def rows() -> list[Row]:
    with Path(__file__).with_name("paper_tables.csv").open() as file:
        return [
            Row(
                int(t),
                name,
                case,
                float(mean),
                float(sd),
                float(s),
                float(exact) if exact else None,
                float(reference) if reference else None,
            )
            for t, name, case, mean, sd, s, reference, exact in list(csv.reader(file))[1:]
        ]


def config_file(row: Row, recipe: str) -> Path:
    name = "maxcall5000" if row.table == 12 else row.problem
    if recipe == "paper":
        return CONFIGS / "paper" / f"{name}.yaml"
    return CONFIGS / f"{'maxcall5' if name == 'max_call' else name}.yaml"


def _process(**arguments: Any) -> Flags:
    return {
        f"problem.process.{key}": np.asarray(value).tolist() for key, value in arguments.items()
    }


def _brownian(d: int, spot: float, rate: float, volatility: float, correlation: float) -> Flags:
    """Starts and drifts such that exp(exponent * sum) is a Black-Scholes price."""
    exponent = volatility / math.sqrt(d + d * (d - 1) * correlation)
    start, drift = math.log(spot) / exponent / d, (rate - volatility**2 / 2) / exponent / d
    process = _process(assets=d, start=start, drift=drift, correlation=correlation * (d > 1))
    return process | {"problem.payoff.exponent": exponent}


def problem_flags(row: Row) -> Flags:
    given = row.settings
    d = int(given.get("d", 5))
    i = np.arange(1, d + 1)
    tent = np.minimum((i - 1) % 40, 40 - (i - 1) % 40)
    match row.problem:
        case "brownian_bermudan_put":
            return _brownian(d, 95, 0.02, 0.3, 0.1)
        case "brownian_american_put":
            return _brownian(d, 40, 0.06, 0.4, 0)
        case "geometric_put":
            yields = 0.6 - 0.2136 / d * (i - 0.5) - 0.2 / math.sqrt(d)
            process = _process(spot=100 ** (d**-0.5), volatility=0.04 * tent, dividend_yield=yields)
            return process | {"problem.payoff.exponent": d**-0.5}
        case "geometric_call_correlated":
            return _process(assets=d)
        case "geometric_call_distinct":
            rate = 0.1 - 0.08 / d**2 * (d - 1) * (d / 3 + 1 / 2 + 1 / (6 * d))
            return _process(volatility=0.4 * i / d, drift=0.01 * tent, rate=rate)
        case "max_call":
            return _process(assets=d, spot=float(given["spot"]))
        case "max_call_correlated":
            maturity = {"problem.exercise.maturity": int(given["maturity"]) * 30 / 365}
            return _process(assets=d) | maturity | {"problem.payoff.strike": int(given["strike"])}
        case "local_vol_put":
            dates = int(given["dates"])
            process = _process(
                dividend_yield=int(given["dividend_percent"]) / 100, interpolate=dates > 10
            )
            return process | {"problem.exercise.dates": dates}
        case "rolling_ratio":
            days = int(given["horizon"])
            variance = (days + 100) / days if given["increments"] == "listing" else 1
            return _process(noise_variance=variance) | {
                "problem.exercise": {"maturity": days, "dates": days}
            }
    return {}


def variant_flags(row: Row) -> Flags:
    """What a table varies apart from the problem."""
    given, flags = row.settings, {}
    if "inputs" in given:
        flags["model.inputs.kind"] = given["inputs"]
    if "hidden_layers" in given:
        flags["model.network.hidden_layers"] = int(given["hidden_layers"])
    if given.get("hidden_layers") == "0":
        flags |= {"model.network.width": None, "model.network.activation": None}
    if "method" in given:
        flags["model.objective"] = {"backward": True, "value_network": False}
    if "steps" in given:
        flags["trainer.max_steps"] = int(given["steps"])
    return flags


def recipe_flags(row: Row) -> Flags:
    """How the paper's recipe changes with a problem's size."""
    given = row.settings
    d, days = int(given.get("d", 5)), int(given.get("horizon", 0))
    flags: Flags = {"model.network.width": d + 50} if "d" in given and row.table != 14 else {}
    steps = batch = drops = None
    match row.table:
        case 4:
            steps, batch = (1500, 8192) if d <= 50 else (1800, 4096) if d <= 100 else (3000, 2048)
        case 5 | 6:
            steps, batch = (1800, 8192) if d <= 120 else (3000, 4096)
        case 9 | 10:
            steps, drops = 3000 + d, (500 + d // 5, 1500 + 3 * d // 5)
        case 11:
            steps, drops = 5000, (1000, 3000)
        case 12:
            steps = int(given["steps"])
            drops = tuple(drop for drop in (2000, 4000) if drop < steps)
        case 16:
            steps, batch = (
                (1200, 8192) if days <= 150 else (1500, 4096) if days <= 250 else (3000, 512)
            )
    if steps is not None:
        # In Table 6 each of the 99 networks gets all the steps.
        flags["trainer.max_steps"] = steps * (99 if row.table == 6 else 1)
        if drops is not None:
            flags["model.optimiser.milestones"] = [drop / steps for drop in drops]
    if batch is not None:
        flags["data.batch_size"] = batch
    return flags
