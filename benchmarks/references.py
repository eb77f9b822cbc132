"""Default settings against reference values: American options, interest rates and swing options."""

import argparse
import time

import stopping as s
from benchmarks import cases, common
from stopping.pricing.moments import Estimate
from stopping.pricing.result import show

GROUPS = {
    "american": cases.AMERICAN,
    "gaussian": cases.GAUSSIAN,
    "libor": cases.LIBOR,
    "swing": cases.SWING,
}
HEADER = ["Problem", "Price", "Reference", "Error", "95% interval", "Gap", "Seconds"]


def measure(name: str, case: cases.Case, seed: int) -> list[object]:
    """The seconds are those of training, pricing and bounding."""
    started = time.monotonic()
    result = s.solve(case.build(), seed=seed, upper_bound=True, trainer=common.QUIET)
    low, high = result.bounds or result.grid_bounds
    return [
        name,
        show(Estimate(result.price, result.std_error)).replace("+/-", "±"),
        case.value or "",
        f"{(result.price - case.value) / abs(case.value):+.3%}" if case.value else "",
        f"{low:.6g} to {high:.6g}",
        f"{result.gap.value / abs(result.price):.3%}",
        f"{time.monotonic() - started:.0f}",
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
