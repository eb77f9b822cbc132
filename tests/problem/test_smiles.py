"""A smile from SSVI's parameters or from quotes, and prices that step on it."""

import json
import math
import warnings
from itertools import pairwise

import numpy as np
import pytest
import torch
from helpers import assert_near, quick

import stopping as s
from benchmarks.note_cases import CASH, market
from benchmarks.note_grid import Grid, dupire, ssvi
from stopping.problem.smiles import black, stepping

pytestmark = pytest.mark.filterwarnings("ignore::stopping.errors.StoppingWarning")
SKEW = ssvi(0.2, -0.7, 1.1)
STRIKES = np.arange(60.0, 131, 10)


def quotes(volatility, times=(0.25, 0.5, 1, 2), strikes=STRIKES):
    return [
        {"time": time, "strike": float(strike), "volatility": float(volatility(time, strike))}
        for time in times
        for strike in strikes
    ]


def skew(time, strike):
    return np.sqrt(SKEW(time, np.log(strike / 100) - 0.025 * time) / time)


def lumpy(time, strike):
    """No SSVI: a parabola, with a term structure that falls."""
    k = math.log(strike / 100)
    return 0.22 + 0.05 * math.exp(-3 * time) + (0.25 * k * k - 0.12 * k) / (0.5 + time)


def put_on(surface, strike=100, years=1, **changes):
    process = market(1, surface=surface, **changes)
    return s.Problem(process, s.Put(strike), s.Exercise(years, 1, at_start=False))


def black_put(strike, time, volatility, spot=100.0, rate=0.04):
    process = s.BlackScholes(spot=spot, volatility=volatility, rate=rate, dividend_yield=0.015)
    return s.black_scholes(s.Problem(process, s.Put(strike), s.Exercise(time, 1)))


def by_quadrature(process, times, strike):
    """A European put through the process's own steps, with no noise."""
    z = torch.linspace(-6, 6, 601, dtype=torch.float64)
    weights = (-z * z / 2).softmax(0).numpy()
    prices, values = 100 * np.exp(0.01 * np.sinh(np.arange(-1400, 1201) / 200)), None
    for start, end in reversed(list(pairwise(times))):
        state = torch.tensor(prices).float().repeat_interleave(len(z))[:, None]
        after = process.step(state, start, end, z.float().repeat(len(prices))[:, None]).numpy()
        paid = (strike - after).clip(0) if values is None else np.interp(after, prices, values)
        values = paid.reshape(len(prices), -1) @ weights
    return values[1400] * process.discount(times[-1])


def test_the_local_variance_is_dupires():
    smile, k = market(1).smiles.smiles[0], np.linspace(-1, 0.5, 31)
    for time in (0.02, 1, 5):
        assert smile.local_variance(time, k) == pytest.approx(dupire(SKEW, time, k), rel=1e-3)


@pytest.mark.parametrize("times", [[0, 1], [0, 0.1, 1], np.linspace(0, 1, 13), np.arange(61) / 60])
@pytest.mark.parametrize("strike", [80, 100])
def test_steps_of_any_length_reprice_the_smile(times, strike):
    exact = black_put(strike, 1, skew(1, strike))
    assert by_quadrature(market(1), list(times), strike) == pytest.approx(exact, rel=5e-4)


@pytest.mark.parametrize(("time", "strike"), [(0.5, 80), (1, 100), (2, 120)])
def test_europeans_reprice_their_quotes(time, strike):
    process = put_on(quotes(lumpy)).process
    found = by_quadrature(process, [0, 0.2, time], strike)
    low, high = (black_put(strike, time, lumpy(time, strike) + d) for d in (-0.001, 0.001))
    assert low < found < high


def test_cash_dividends_are_taken_out_of_the_smile():
    assert by_quadrature(market(1, **CASH), [0, 0.3, 0.5, 1], 100) == pytest.approx(7.65078, 5e-4)


def test_quotes_on_the_whole_price_are_met_with_cash_dividends():
    process = put_on(quotes(lambda *_: 0.25), **CASH).process
    forward = (100 - 2 * math.exp(-0.012) - 2 * math.exp(-0.032)) * math.exp(0.04)
    exact = black.time_value(np.log([90 / forward]), np.array([0.25]))[0] * forward
    assert by_quadrature(process, [0, 0.5, 1], 90) == pytest.approx(exact / math.exp(0.04), 2e-3)


def test_ragged_noisy_quotes_give_sensible_wings():
    random = np.random.default_rng(0)
    rows = quotes(lambda *at: skew(*at) + random.normal(0, 0.003), strikes=np.arange(75, 121, 5))
    smile = put_on([row for row in rows if random.random() < 0.7]).process.smiles.smiles[0]
    k = np.array([-0.7, -0.1, 0.3])
    assert smile.implied_volatility(1.5, k) == pytest.approx(np.sqrt(SKEW(1.5, k) / 1.5), abs=0.015)


def test_the_compiled_steps_are_those_of_torch():
    process, generator = market(3, **CASH), torch.Generator().manual_seed(0)
    prices = 100 * torch.randn(1000, 3, generator=generator).exp()
    given = process.smiles, prices, [0.25, 0.3, 0.301, 0.302, 0.9]
    given += 2 * torch.randn(1000, 4, 3, generator=generator), [True, False, True, False]
    for fast, plain in zip(stepping.run(*given), stepping.plain_run(*given), strict=True):
        torch.testing.assert_close(fast, plain, rtol=2e-4, atol=1e-4)


def test_flat_surfaces_with_a_correlation_are_black_scholes():
    terms = {"spot": {"A": 100, "B": 90}, "rate": 0.04, "correlation": {"loadings": [[0.9], [0.6]]}}
    terms |= {"proportional_dividends": [{"time": 0.4, "fraction": {"B": 0.03, "A": 0}}]}
    flat = s.BlackScholes(volatility={"B": 0.3, "A": 0.2}, **terms)
    smiles = s.LocalVolatility(surface={"B": 0.3, "A": "20%"}, **terms)
    ours, exact = (quick(s.Problem(p, s.Put(100, "min"), s.Exercise(1, 2))) for p in (smiles, flat))
    assert_near((ours.price, math.hypot(ours.std_error, exact.std_error)), exact.price)


def test_a_bermudan_put_on_a_smile_is_the_grids():
    found = quick(s.Problem(market(1), s.Put(100), s.Exercise(1, 12)), 300)
    assert_near((found.price, found.std_error), 7.12238, slack=5e-4)
    assert found.step_bias is None and found.surfaces is None


def test_quotes_by_strike_stay_with_their_strikes():
    """So a European's Greeks are Black's."""
    found = quick(put_on(quotes(lumpy), 90), 100, 2**14, greeks=True)
    sigma = lumpy(1, 90)
    up, centre, down = (black_put(90, 1, sigma, spot) for spot in (101, 100, 99))
    assert_near(found.greeks["delta"][0], (up - down) / 2, slack=0.01)
    assert_near(found.greeks["gamma"][0], up + down - 2 * centre, slack=0.03)
    assert_near(found.greeks["vega"][0], (black_put(90, 1, sigma + 1e-4) - centre) * 1e4, 0.01)
    assert_near(found.greeks["rho"], (black_put(90, 1, sigma, rate=0.0401) - centre) * 1e4, 0.01)
    assert_near(found.greeks["theta"], (black_put(90, 0.9999, sigma) - centre) * 1e4, 0.02)
    assert "a smile by strike stays" in repr(found) and found.surfaces[0]["rms"] < 0.001


def test_a_smile_by_moneyness_moves_with_the_spot():
    def grid(spot):
        solver = Grid(SKEW, spot)
        return solver.back((100 - solver.prices(1)).clip(0)[:, None], 0, 1)[2000, 0] / math.e**0.04

    problem = s.Problem(market(1), s.Put(100), s.Exercise(1, 1))
    found = quick(problem, 100, 2**13, greeks=True)
    assert_near(found.greeks["delta"][0], grid(100.5) - grid(99.5), slack=0.005)


def changed(time, strike, volatility):
    return quotes(lambda *at: volatility if at == (time, strike) else skew(*at))


REMARKS = {
    "butterfly has a negative price at (1 years, strike 90)": put_on(changed(1, 90, 0.33)),
    "variance falls from the expiry before at (2 years": put_on(
        quotes(lambda time, strike: 0.1 if time == 2 else 0.2)
    ),
    "quotes end at 2, and the trade at 3": put_on(quotes(skew), years=3),
    "the strike, 50, lies outside the strikes at 1": put_on(quotes(skew), 50),
    "8 of its quotes have expired": put_on(quotes(lambda *_: 0.2, (0, 1))),
    "standard deviations from the money": put_on(quotes(lambda *_: 0.2, (0.02, 1))),
    "rate and dividends give": put_on([row | {"forward": 100} for row in quotes(skew)]),
}


@pytest.mark.parametrize("remark", REMARKS)
def test_what_is_wrong_with_quotes_is_said(remark):
    assert any(remark in note for note in REMARKS[remark].notes)


def test_good_quotes_draw_no_note_and_a_bad_one_is_let_go():
    with warnings.catch_warnings(action="error"):
        assert not put_on(quotes(skew)).notes
    fitted = put_on(changed(1, 90, 0.33)).process.smiles.fitted[0]
    assert np.sort(abs(fitted.misses()))[-2:] == pytest.approx([0, 0.33 - skew(1, 90)], abs=0.004)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"surface": {"ssvi": {"volatility": 0.2, "rho": -0.9, "eta": 2}}},
            "eta: allows arbitrage",
        ),
        ({"surface": {"ssvi": {"volatility": 0.2, "rho": 0}}}, "eta: is required"),
        ({"surface": quotes(skew), "spot": [100, 50]}, "one asset's strikes"),
        ({"surface": quotes(skew), "spot": 4000}, "but the spot is 4000"),
        ({"surface": [0.2, 0.3], "assets": 3}, "2 entries"),
        ({"surface": {"A": 0.2, "C": 0.2}, "spot": {"A": 1, "B": 1}}, "lacks B"),
        ({"surface": 0.2, "interpolate": True}, "interpolate"),
        ({"surface": 0.2, "cash_dividends": [{"time": 1, "amount": 200}]}, "worth more"),
        ({"surface": changed(1, 90, -0.2)}, "row 20: -0.2 is no volatility"),
        ({"surface": changed(1, 90, 23)}, "row 20: 23.0 is no volatility"),
    ],
)
def test_bad_surfaces_are_named(arguments, message):
    with pytest.raises(s.InputError, match=message):
        s.Problem(
            s.LocalVolatility(**{"spot": 100} | arguments), s.Put(100, "min"), s.Exercise(1, 1)
        )


def test_a_subclass_with_its_own_volatility_takes_no_surface():
    class Own(s.LocalVolatility):
        def volatility(self, time, prices):
            return prices * 0 + 0.2

    with pytest.raises(s.InputError, match="would replace"):
        Own(spot=100, surface=0.3)


def test_a_run_keeps_its_fitted_surface(tmp_path):
    found = quick(put_on(quotes(lumpy)), 5, 2000, out=tmp_path / "run")
    record = json.loads((tmp_path / "run/run.json").read_text())
    assert s.price(s.load(tmp_path / "run"), paths=2000).price == found.price
    # As if a release with another way to fit had stored it.
    record["surfaces"][0]["ssvi"]["variances"] = [0.16] * 4
    (tmp_path / "run/run.json").write_text(json.dumps(record))
    assert s.price(s.load(tmp_path / "run"), paths=2000).price > 1.3 * found.price
