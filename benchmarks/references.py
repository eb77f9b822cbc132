"""Default settings against reference values: American options, interest rates and swing options."""

import argparse
from contextlib import suppress

import stopping as s
from benchmarks import cases, common
from stopping.pricing.moments import Estimate
from stopping.pricing.result import show

GROUPS = {
    "american": cases.AMERICAN,
    "kinks": cases.KINKED,
    "dates": cases.MANY_DATES,
    "gaussian": cases.GAUSSIAN,
    "dated": cases.DATED,
    "libor": cases.LIBOR,
    "swing": cases.SWING,
}
HEADER = ["Problem", "Price", "Reference", "Error", "95% interval", "Gap"]


def measure(name: str, case: cases.Case, seed: int) -> list[object]:
    problem, value = case.build(), case.value
    with suppress(s.InputError):
        value = value or float(f"{s.lattice(problem):.6g}")
    result = s.solve(problem, seed=seed, upper_bound=True, trainer=common.QUIET)
    low, high = result.bounds or result.grid_bounds
    return [
        name,
        show(Estimate(result.price, result.std_error)).replace("+/-", "±"),
        value or "",
        f"{(result.price - value) / abs(value):+.3%}" if value else "",
        f"{low:.6g} to {high:.6g}",
        f"{result.gap.value / abs(result.price):.3%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"of {', '.join(GROUPS)}; by default all")
    parser.add_argument("--only", default="", help="only problems with this in their name")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    common.keep_freed_memory()
    print(common.hardware())
    for group in options.groups or GROUPS:
        chosen = {name: case for name, case in GROUPS[group].items() if options.only in name}
        common.show(HEADER, (measure(*each, options.seed) for each in chosen.items()))


if __name__ == "__main__":
    main()
