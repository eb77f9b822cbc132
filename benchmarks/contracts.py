"""Default settings against independent values: published contracts, Greeks and coverage."""

import ctypes
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import stopping as s
from benchmarks import common
from benchmarks.paper_rows import CONFIGS
from stopping.pricing.result import show

PUBLISHED = [
    ("heston", {}, "5.5859"),
    ("average_call", {}, "8.658"),
    ("knock_out_max_call", {}, "51.28"),
    ("reverse_convertible", {"evaluation.upper_bound": True}, "[94.837, 94.894]"),
    ("fractional", {}, "1.048"),
    ("fractional", {"problem.process.hurst": 0.7}, "0.206"),
]


def published() -> None:
    def rows() -> Iterator[list[object]]:
        for name, flags, reference in PUBLISHED:
            result = common.fit(CONFIGS / f"{name}.yaml", flags)
            text = show(result.european), result.bounds or "", reference
            yield [f"{name} {flags or ''}", f"{result.price:.4f} ± {result.std_error:.4f}", *text]

    common.show(["Config", "Price", "Held to maturity", "Bounds", "Reference"], rows())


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


def greeks() -> None:
    common.show(["Spot", "Delta", "Gamma", "Vega", "Rho"], map(_greek_errors, (36, 40, 44)))


def coverage() -> None:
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
    common.show(["Of 100 seeds, `interval` covers", "`bounds` covers"], [covered])


def _read(count: int, long: bool) -> list[object]:
    values, times = np.random.default_rng(0).uniform(50, 150, (count, 10)), np.arange(10) / 10
    with tempfile.TemporaryDirectory() as folder:
        file, header = Path(folder, "paths.csv"), ",".join(map(str, times))
        if long:
            columns = np.arange(count).repeat(10), np.tile(times, count), values.ravel()
            header, values = "path,time,asset", np.column_stack(columns)
        with file.open("w") as text:
            print(header, file=text)
            for block in np.array_split(values, 100):
                line = ",".join(["%.7g"] * block.shape[1]) + "\n"
                text.write(line * len(block) % tuple(block.ravel()))
        before, started = _peak(reset=True), time.process_time()
        s.Scenarios(file)
        seconds, peak = time.process_time() - started, _peak() - before
    return ["long" if long else "wide", count, f"{seconds:.1f}", f"{peak / (8 * values.size):.1f}"]


def _peak(reset: bool = False) -> int:
    """The highest resident memory in bytes, on Linux."""
    if reset:
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def scenarios() -> None:
    header = ["Layout", "Paths", "CPU seconds", "Peak memory / the file's numbers as float64"]
    common.show(header, (_read(count, long) for long in (False, True) for count in (10**5, 10**6)))


if __name__ == "__main__":
    common.run_parts(__doc__, {f.__name__: f for f in (published, greeks, coverage, scenarios)})
