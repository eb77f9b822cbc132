"""How figures are written: the digits of an estimate, and the name and the unit of a Greek."""

from stopping.pricing.moments import Estimate
from stopping.problem.problem import Problem
from stopping.problem.processes.local_volatility import smiles_of
from stopping.problem.processes.mean_reverting import MeanReverting

UNITS = {
    "delta": "per unit of the price",
    "gamma": "per unit of the price, squared",
    "vega": "per 1.00 of volatility; divide by 100 for a point",
    "rho": "per 1.00 of the rate; divide by 10,000 for a basis point",
    "theta": "per year",
    "correlation_risk": "per 1.00 added to every pair's correlation; divide by 100 for a point",
    "bucket_risk": "per basis point added to each quote of the curve",
    "forward_risk": "per unit added to each quote of the forward curve",
}


def unit_of(problem: Problem, name: str) -> str:
    if isinstance(problem.process, MeanReverting) and name in ("delta", "gamma"):
        return f"{UNITS[name]}, for a shock to today's spot that decays; see the forward risk"
    if name == "vega" and not getattr(problem.process, "logarithmic", True):
        return "per unit of the volatility, which is in money"
    if (smiles := smiles_of(problem.process)) and name == "delta":
        stays = {getattr(surface, "kind", "") == "strike" for surface in smiles.surfaces}
        ways = {True: "a smile by strike stays", False: "a smile by moneyness moves with the spot"}
        return f"{UNITS[name]}; {', and '.join(ways[each] for each in sorted(stays))}"
    if getattr(problem.process, "options", ()) and name == "vega":
        return (
            "per 1.00 of each co-terminal's normal volatility; divide by 10,000 for a basis point"
        )
    return UNITS[name]


def greek_title(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _digits(estimate: Estimate) -> int:
    """Decimals that show two digits of the standard error, and at most seven of the value."""
    scale = max(estimate.std_error, abs(estimate.value) * 1e-5)
    return max(0, 1 - int(f"{scale:e}".split("e")[1])) if scale else 0


def show(estimate: Estimate) -> str:
    digits = _digits(estimate)
    return f"{estimate.value:.{digits}f} +/- {estimate.std_error:.{digits}f}"


def show_interval(interval: list[float], like: Estimate) -> str:
    digits = _digits(like)
    return f"[{interval[0]:.{digits}f}, {interval[1]:.{digits}f}]"
