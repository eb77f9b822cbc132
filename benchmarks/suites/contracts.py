"""Default settings against independent values: published contracts, Greeks and coverage."""

from collections.abc import Callable, Iterator

import stopping as s
from benchmarks import common
from benchmarks.paper_rows import CONFIGS

PUBLISHED = [
    ("heston", {}, "5.5859"),
    ("average_call", {}, "8.658"),
    ("knock_out_max_call", {}, "51.28, a lower bound"),
    ("reverse_convertible", {}, "94.837 to 94.894"),
    ("fractional", {}, "1.048"),
    ("fractional", {"problem.process.hurst": 0.7}, "0.206"),
]


def published() -> str:
    def rows() -> Iterator[list[object]]:
        for name, flags, reference in PUBLISHED:
            result = common.fit(CONFIGS / f"{name}.yaml", flags)
            label = f"`{name}`, Hurst 0.7" if "problem.process.hurst" in flags else f"`{name}`"
            prices = (result.price, result.std_error), result.european
            yield [label, *(common.with_error(*each) for each in prices), reference]

    return common.show(["Config", "Price", "Held to maturity", "Reference"], rows())


def put(
    spot: float = 40, volatility: float = 0.2, rate: float = 0.06, dates: int = 10
) -> s.Problem:
    market = s.BlackScholes(spot=spot, volatility=volatility, rate=rate)
    return s.Problem(market, s.Put(40), s.Exercise(1, dates))


def _differences(
    build: Callable[[float], s.Problem], at: float, step: float
) -> tuple[float, float]:
    down, centre, up = (s.lattice(build(at + side * step)) for side in (-1, 0, 1))
    return (up - down) / (2 * step), (up - 2 * centre + down) / step**2


def _greek_errors(spot: float) -> list[object]:
    found = s.solve(put(spot), seed=1, greeks=True, trainer=common.QUIET).greeks
    exact = [
        *_differences(put, spot, 0.1),
        _differences(lambda volatility: put(spot, volatility), 0.2, 1e-3)[0],
        _differences(lambda rate: put(spot, rate=rate), 0.06, 1e-3)[0],
    ]
    ours = [*(found[name][0] for name in ("delta", "gamma", "vega")), found["rho"]]
    pairs = zip(ours, exact, strict=True)
    return [spot, *(f"{a.value / b - 1:+.2%} ± {abs(a.std_error / b):.2%}" for a, b in pairs)]


def greeks() -> str:
    return common.show(["Spot", "Delta", "Gamma", "Vega", "Rho"], map(_greek_errors, (36, 40, 44)))


def coverage() -> str:
    """Every seed trains a policy of its own."""
    problem = put(dates=2)
    exact, trainer = s.lattice(problem), {"max_steps": 100, **common.QUIET}
    results = [
        s.solve(problem, seed=seed, upper_bound=True, trainer=trainer, evaluation={"paths": 4000})
        for seed in range(100)
    ]
    spans = [(result.interval, result.bounds) for result in results]
    covered = [
        sum(low <= exact <= high for low, high in column) for column in zip(*spans, strict=True)
    ]
    return common.show(["Of 100 seeds, `interval` covers", "`bounds` covers"], [covered])


TABLES = common.by_name(published, greeks, coverage)
