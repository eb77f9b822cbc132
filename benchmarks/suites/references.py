"""Default settings against reference values: American options, interest rates and swing options."""

import functools
from contextlib import suppress

import stopping as s
from benchmarks import cases, common

GROUPS = {
    "american": cases.AMERICAN | cases.KINKED,
    "dates": cases.MANY_DATES,
    "gaussian": cases.GAUSSIAN,
    "dated": cases.DATED,
    "libor": cases.LIBOR,
    "swing": cases.SWING,
}
HEADER = ["Problem", "Price", "Reference", "Error", "95% interval", "Gap"]


def measure(name: str, case: cases.Case) -> list[object]:
    problem, value = case.build(), case.value
    with suppress(s.InputError):
        value = value or float(f"{s.lattice(problem):.6g}")
    result = common.solve(problem, seed=1, upper_bound=True)
    low, high = result.bounds or result.grid_bounds
    return [
        name,
        common.with_error(result.price, result.std_error),
        value or "",
        f"{(result.price - value) / abs(value):+.3%}" if value else "",
        f"{low:.6g} to {high:.6g}",
        f"{result.gap.value / abs(result.price):.3%}",
    ]


def _group(chosen: dict[str, cases.Case]) -> str:
    return common.show(HEADER, (measure(name, case) for name, case in chosen.items()))


TABLES = {name: functools.partial(_group, chosen) for name, chosen in GROUPS.items()}
