"""One peer on one config, as a process of its own, so that time and memory are its alone."""

import json
import sys
from pathlib import Path
from typing import Any

import yaml


def quantlib(config: Path) -> dict[str, Any]:
    """QuantLib's least-squares basket engine, with a time step for each exercise date."""
    import QuantLib as ql

    problem = yaml.safe_load(config.read_text())["problem"]
    market, contract = (problem[part]["init_args"] for part in ("process", "payoff"))
    today, count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, market.get(key, 0.0), count))
        for key in ("dividend_yield", "rate")
    ]
    volatility = ql.BlackConstantVol(today, ql.NullCalendar(), market["volatility"], count)
    one = ql.BlackScholesMertonProcess(
        ql.makeQuoteHandle(market["spot"]), *curves, ql.BlackVolTermStructureHandle(volatility)
    )
    assets = market.get("assets", 1)
    correlation = ql.Matrix(assets, assets, market.get("correlation", 0.0))
    for i in range(assets):
        correlation[i][i] = 1.0
    payoff = ql.PlainVanillaPayoff(
        getattr(ql.Option, problem["payoff"]["class_path"]), contract["strike"]
    )
    maturity = today + round(365 * problem["exercise"]["maturity"])
    option = ql.BasketOption(ql.MaxBasketPayoff(payoff), ql.AmericanExercise(today, maturity))
    option.setPricingEngine(
        ql.MCAmericanBasketEngine(
            ql.StochasticProcessArray([one] * assets, correlation),
            "pseudorandom",
            timeSteps=problem["exercise"]["dates"],
            antitheticVariate=True,
            requiredTolerance=0.01,
            nCalibrationSamples=20_000,
            seed=1,
        )
    )
    return {"price": option.NPV(), "std_error": option.errorEstimate()}


def baseline(name: str, config: Path) -> dict[str, Any]:
    import stopping
    from stopping.commands.main import keep_freed_memory
    from stopping.runs.schema import build_problem

    keep_freed_memory()
    problem = build_problem(yaml.safe_load(config.read_text())["problem"], imports=False)
    if name == "lattice":
        return {"price": stopping.lattice(problem), "std_error": 0}
    price, error = stopping.longstaff_schwartz(problem, paths=200_000)
    return {"price": price, "std_error": error}


if __name__ == "__main__":
    name, config = sys.argv[1], Path(sys.argv[2])
    print(json.dumps(quantlib(config) if name == "quantlib" else baseline(name, config)))
