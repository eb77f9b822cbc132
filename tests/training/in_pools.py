"""Run as a script by test_surroundings: pools and threads give the prices of plain calls."""

import multiprocessing
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np

import stopping as s

STRIKES = [95, 105]


def solved(strike):
    warnings.simplefilter("ignore")
    market = s.BlackScholes(assets=3, spot=100, volatility=0.2, dividend_yield=0.1)
    problem = s.Problem(market, s.Call(strike, "max"), s.Exercise(3, 4))
    trainer = {"max_steps": 20, "enable_progress_bar": False}
    return s.solve(problem, trainer=trainer, evaluation={"paths": 20_000})


def priced(strike):
    return solved(strike).price


if __name__ == "__main__":
    plain, found = [priced(strike) for strike in STRIKES], {}
    for method, workers in ("fork", 2), ("spawn", 1):  # each spawned one imports torch again
        with multiprocessing.get_context(method).Pool(workers) as pool:
            found[method] = pool.map_async(priced, STRIKES).get(timeout=200)
    found["joblib"] = joblib.Parallel(2)(map(joblib.delayed(priced), STRIKES))
    policy, states = solved(100).policy, np.random.default_rng(0).uniform(80, 160, (5000, 3))
    with ThreadPoolExecutor(4) as threads:
        found["threads"] = list(threads.map(priced, STRIKES))
        at_once = list(threads.map(lambda _: policy.decide(1.5, states), range(100)))
    assert (np.array(at_once) == policy.decide(1.5, states)).all()
    for way, prices in found.items():
        np.testing.assert_allclose(prices, plain, rtol=1e-6, err_msg=way)
    print("agreed:", *found)
