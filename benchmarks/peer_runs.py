"""One peer on one config, as a process of its own, so that time and memory are its alone."""

import json
import resource
import sys
from pathlib import Path
from typing import Any

import yaml

Found = dict[str, Any] | None
QUANTLIB_MEMORY = 8 * 2**30


class _Contract:
    """A config's problem in QuantLib's terms."""

    def __init__(self, config: Path) -> None:
        import QuantLib as ql

        problem = yaml.safe_load(config.read_text())["problem"]
        self.market, terms = (problem[part]["init_args"] for part in ("process", "payoff"))
        self.today, self.count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
        self.dividends, self.interest = (
            ql.YieldTermStructureHandle(
                ql.FlatForward(self.today, self.market.get(key, 0.0), self.count)
            )
            for key in ("dividend_yield", "rate")
        )
        self.spot = ql.makeQuoteHandle(self.market["spot"])
        kind = getattr(ql.Option, problem["payoff"]["class_path"])
        self.payoff = ql.PlainVanillaPayoff(kind, terms["strike"])
        self.days = round(365 * problem["exercise"]["maturity"])
        self.dates = problem["exercise"]["dates"]


def quantlib(config: Path, rough: bool = False) -> Found:
    """The least-squares basket engine, with a time step for each exercise date: quadratic terms
    and a standard error of 0.01, or if rough, linear terms and a few thousand paths."""
    import QuantLib as ql

    resource.setrlimit(resource.RLIMIT_AS, (QUANTLIB_MEMORY, QUANTLIB_MEMORY))
    given = _Contract(config)
    flat = ql.BlackConstantVol(
        given.today, ql.NullCalendar(), given.market["volatility"], given.count
    )
    one = ql.BlackScholesMertonProcess(
        given.spot, given.dividends, given.interest, ql.BlackVolTermStructureHandle(flat)
    )
    assets = given.market.get("assets", 1)
    correlation = ql.Matrix(assets, assets, given.market.get("correlation", 0.0))
    for i in range(assets):
        correlation[i][i] = 1.0
    exercise = ql.AmericanExercise(given.today, given.today + given.days)
    option = ql.BasketOption(ql.MaxBasketPayoff(given.payoff), exercise)
    effort = {"requiredTolerance": 0.01, "nCalibrationSamples": 20_000}
    if rough:
        effort = {"requiredSamples": 5000, "nCalibrationSamples": 2048, "polynomOrder": 1}
    try:
        market = ql.StochasticProcessArray([one] * assets, correlation)
        option.setPricingEngine(
            ql.MCAmericanBasketEngine(
                market, "pseudorandom", given.dates, antitheticVariate=True, seed=1, **effort
            )
        )
        return {"price": option.NPV(), "std_error": option.errorEstimate()}
    except RuntimeError as error:
        if "bad_alloc" not in str(error):
            raise
        return None


def quantlib_heston(config: Path) -> Found:
    """Finite differences, since the basket engine has no Heston model."""
    import QuantLib as ql

    given = _Contract(config)
    numbers = (given.market[key] for key in ("v0", "kappa", "theta", "vol_of_vol", "rho"))
    model = ql.HestonModel(ql.HestonProcess(given.interest, given.dividends, given.spot, *numbers))
    days = [round(given.days * (n + 1) / given.dates) for n in range(given.dates)]
    option = ql.VanillaOption(given.payoff, ql.BermudanExercise([given.today + n for n in days]))
    option.setPricingEngine(ql.FdHestonVanillaEngine(model, 100, 200, 100))
    return {"price": option.NPV()}


def baseline(name: str, config: Path) -> Found:
    import stopping
    from stopping.commands.main import keep_freed_memory
    from stopping.runs.schema import build_problem

    keep_freed_memory()
    problem = build_problem(yaml.safe_load(config.read_text())["problem"], imports=False)
    if name == "lattice":
        return {"price": stopping.lattice(problem)}
    price, error = stopping.longstaff_schwartz(problem, paths=200_000)
    return {"price": price, "std_error": error}


PEERS = {
    "quantlib": quantlib,
    "quantlib_rough": lambda config: quantlib(config, rough=True),
    "quantlib_heston": quantlib_heston,
    "lattice": lambda config: baseline("lattice", config),
    "least_squares": lambda config: baseline("least_squares", config),
}

if __name__ == "__main__":
    print(json.dumps(PEERS[sys.argv[1]](Path(sys.argv[2]))))
