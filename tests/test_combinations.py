"""Each kind of contract with each feature: the bound, Greeks, decide, the report, and resuming."""

import shutil

import numpy as np
import pytest
from helpers import quick

import stopping as s

pytestmark = pytest.mark.filterwarnings("ignore::stopping.errors.StoppingWarning")
ONE = s.BlackScholes(spot=100, volatility=0.3, rate=0.05)
TWO = s.BlackScholes(spot={"A": 100, "B": 90}, volatility=[0.3, 0.2], rate=0.05, correlation=0.3)
HESTON = s.Heston(100, 0.04, 1, 0.04, 0.3, -0.5, rate=0.05)
GAUSSIAN = s.HullWhite({"times": [1, 3], "values": [0.02, 0.03]}, [0.1, 0.5], 0.01)
LIBOR = s.LiborMarketModel(forwards=0.03, period=0.5, end=3, volatility=0.2, correlation=0.8)
SWAPTION, BOND = s.Swaption("payer", 0.03, 100, 1, 3, 0.5), s.CallableBond(100, 0.03, 3, 0.5, 100)
ANY_TIME, SWING = s.Exercise(1, style="american"), s.Exercise(1, 6, rights=3, refraction=0.2)
DATED = {"valuation_date": "2027-01-04", "style": "american"}
TODAY = {"valuation_date": "2027-01-04", "at_start": False}
RULES = {"calendar": "TARGET", "day_count": "30/360", "notice": "5 business days"}
FACTORS = {"times": ["1Y", "4Y"], "values": [0.975, 0.885], "kind": "discount"}
SKEW = {"ssvi": {"volatility": 0.2, "rho": -0.7, "eta": 1.1}}
QUOTES = {"times": [0.5, 1], "strikes": [50, 90, 120], "volatilities": [[0.4, 0.25, 0.2]] * 2}
SMILE = s.LocalVolatility(spot=100, surface=QUOTES, cash_dividends=[{"time": 0.3, "amount": 2}])
SMILES = s.LocalVolatility(spot={"A": 100, "B": 90}, surface=[SKEW, QUOTES], correlation=0.6)
NOTE = {"end": 1, "observations": 4, "coupon": 3, "coupon_barrier": 0.7, "knock_in": 0.6}
LIVE = {"observations": ["2026-10-05", "2027-01-04", "3M", "6M"], "end": None, "initial": 105}
JUMPS = {"intensity": 1, "mean": -0.1, "volatility": 0.1}
MERTON = s.BlackScholes(spot=100, volatility=0.2, rate=0.05, jumps=JUMPS)
BATES = s.Heston(
    {"A": 100, "B": 90}, [0.04, 0.09], 1, 0.04, 0.5, -0.5, correlation=0.4, jumps=JUMPS
)
HESTONS = s.Heston(100, 0.04, 1, 0.04, 0.5, -0.5, rate=0.05, assets=3, correlation=0.4)
SPIKES = {"intensity": 4, "mean": 20, "volatility": 10, "mean_reversion": 50}
PARTS = {
    "american with jumps": (MERTON, s.Put(100), ANY_TIME),
    "best-of on bates": (BATES, s.Call(100, "max"), s.Exercise(0.5, 3)),
    "average of a heston basket": (HESTONS, s.Average(s.Put(100, "mean"), 4), s.Exercise(0.5, 2)),
    "callable note on bates": (BATES, s.StructuredNote(**NOTE, first_call=0.5)),
    "swing on spiky power": (
        s.MeanReverting(
            {"times": [0.5, 1], "values": [-5, 30]}, 4, 20, kind="normal", spikes=SPIKES
        ),
        s.Forward(10),
        SWING,
    ),
    "american on a smile": (SMILE, s.Put(100), ANY_TIME),
    "swing on smiles": (SMILES, s.Put(100, "min"), s.Exercise(0.5, 3, rights=2)),
    "callable note on smiles": (SMILES, s.StructuredNote(**NOTE, first_call=0.5, monitoring=24)),
    "autocallable on heston": (HESTON, s.StructuredNote(**NOTE, call="auto", memory=True)),
    "note that is never called": (SMILE, s.StructuredNote(**NOTE, payments="5 days")),
    "live note": (
        TWO,
        s.StructuredNote(
            **NOTE | LIVE, call="issuer", memory=True, monitoring="daily", spread=0.01
        ),
        s.Exercise(valuation_date="2027-01-04"),
    ),
    "american worst-of": (TWO, s.Put(100, "min"), ANY_TIME),
    "american average": (HESTON, s.Average(s.Put(100), fixings=4), ANY_TIME),
    "american barrier": (ONE, s.Barrier(s.Put(100), 70, "down_and_out", "continuous"), ANY_TIME),
    "american on a kink": (TWO, s.Call(90, "min"), ANY_TIME),
    "libor between its dates": (LIBOR, s.Swaption("payer", 0.03, 100, 0.8, 2.8, 0.5)),
    "american lockout": (ONE, s.Put(100), s.Exercise("2028-01-04", first="2027-06-01", **DATED)),
    "american swaption": (GAUSSIAN, SWAPTION, s.Exercise(style="american")),
    "american bond": (
        GAUSSIAN,
        s.CallableBond(100, 0.03, "2030-03-15", "6M", 100, notice="30 days"),
        s.Exercise(**DATED),
    ),
    "dated swaption on two curves": (
        s.HullWhite(FACTORS, 0.1, "90bp", forecast_rate="3.2%"),
        s.Swaption("payer", 0.03, 100, "1Y", "3Y", "6M", floating_period="3M", fee=0.1, **RULES),
        s.Exercise(valuation_date="2027-01-04"),
    ),
    "dated bond with a spread": (
        s.HullWhite(FACTORS, 0.1, "90bp"),
        s.CallableBond(100, 0.04, "2030-03-31", "6M", 100, spread="1%", end_of_month=True, **RULES),
        s.Exercise(valuation_date="2027-01-04"),
    ),
    "monthly swing on delivery months": (
        s.MeanReverting({"Jan-27": 20, "Feb-27": 22, "Mar-27": 19}, 4, 0.7),
        s.Call(20),
        s.Exercise(times=["2W", "1M", "6W", "2M", "10W"], rights=3, refraction="1M", **TODAY),
    ),
    "calibrated swaption": (s.HullWhite(0.03, 0.1, {"coterminal": "80bp"}), SWAPTION),
    "calibrated american bond": (
        s.HullWhite(0.03, 0.1, {"coterminal": ["80bp"] * 5}),
        BOND,
        s.Exercise(style="american"),
    ),
    "libor swaption": (LIBOR, SWAPTION),
    "libor bond": (LIBOR, BOND),
    "swing on two": (TWO, s.Call(0, weights=[1, -1]), SWING),
    "swing on heston": (HESTON, s.Put(100), SWING),
    "swing on gas": (
        s.MeanReverting(20, 4, 0.7),
        s.Forward(20),
        s.Exercise(1, 20, rights=15, min_rights=9),
    ),
    "swing under a barrier": (ONE, s.Barrier(s.Put(100), 70, "down_and_out"), SWING),
}


@pytest.fixture(autouse=True)
def _little_work(monkeypatch):
    for name, value in {
        "GREEKS_WORK": 1,
        "FEWEST_BUMPED": 64,
        "FEWEST_OUTER": 16,
        "MOST_OUTER": 16,
    }.items():
        monkeypatch.setattr(f"stopping.effort.pricing.{name}", value)
    monkeypatch.setattr("stopping.problem.problem.STEPS", 8)


@pytest.mark.parametrize("name", PARTS)
def test_every_feature_works(name, command, tmp_path):
    problem = s.Problem(*PARTS[name])
    found = quick(
        problem, 100, 2000, upper_bound=True, greeks=True, out="run", data={"batch_size": 32}
    )
    low, high = found.bounds or found.grid_bounds
    assert low <= (found.policy_value or [found.price])[0] <= high
    assert np.isfinite(
        [value for value in found.columns().values() if isinstance(value, float)]
    ).all()
    assert found.greeks["vega"] and found.greeks["rho"]

    *_, (state, _), _ = problem.pilot(8)
    given = problem.times[-2], np.hstack(state[:2]), *([2, None] if problem.rights else [])
    given = (*given[:3], 1.0) if problem.exercise.refraction else given
    stored = s.load("run")
    assert stored.decide(*given).tolist() == found.policy.decide(*given).tolist()
    assert np.isfinite(stored.continuation(*given)).all()
    assert command("report", "run").code == 0
    assert (
        command("terms", "--config", "run/config.yaml", "--json").json == problem.terms().to_dict()
    )
    assert stored.problem.timeline.events == problem.timeline.events

    moved = s.price(stored, problem=problem, paths=2000)
    assert moved.price == pytest.approx(found.price, rel=1e-5)
    started = quick(problem, 0, 2000, start_from=stored)
    assert started.price == pytest.approx(found.price, rel=1e-5)

    shutil.copytree("run", "again")
    (tmp_path / "again/policy.pt").unlink()
    flags = "--evaluation.greeks=false", "--evaluation.upper_bound=false", "--json"
    again = command("fit", "--config", "run/config.yaml", "--out", "again", *flags)
    assert again.json["price"] == found.price
