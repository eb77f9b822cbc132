"""Reading a structured note's arguments, and refusing those that contradict each other."""

from typing import Any

import numpy as np

from stopping.errors import InputError, warn
from stopping.problem.processes.process import Process
from stopping.reading import checks, labels
from stopping.reading.dates import Span, read_times, read_wait
from stopping.reading.labels import Names
from stopping.terms.note import AUTO, CALLS, DAILY, ISSUER, NONE, NoteTerms, Times

_HIGHEST_LEVEL = 5.0  # of the initial price: more is probably a percentage


def observations(given: Any) -> int | Times:
    if given is None or isinstance(given, str):
        raise InputError("observations", "is required, as a count or a list of times")
    if checks.is_list(given):
        return read_times("observations", given)
    return checks.count("observations", given, high=checks.MAX_DATES)


def payments(given: Any) -> Span | Times:
    if checks.is_list(given):
        return read_times("payments", given)
    if isinstance(given, int) and given:
        raise InputError("payments", f"must be a list of dates, or a lag such as {given} days")
    return read_wait("payments", given or 0)


def coupons(given: Any, nominal: float) -> np.ndarray:
    for text in given if checks.is_list(given) else [given]:
        if isinstance(text, str) and checks.plain(text) is not text:
            amount = checks.plain(text) * nominal
            cause = f"is each payment's amount, not a rate; for {text} of the nominal each time"
            raise InputError("coupon", f"{cause}, write {amount:g}")
    return checks.numbers("coupon", given, 0)


def levels(key: str, given: Any, default: float) -> np.ndarray:
    values = checks.numbers(key, default if given is None else given, 0)
    if (highest := values.max()) > _HIGHEST_LEVEL:
        cause = f"is a share of the initial level; for {highest:g}% write {highest / 100:g}"
        raise InputError(key, cause)
    return values


def level(key: str, given: Any) -> float:
    return float(levels(key, checks.positive(key, given), 0))


def monitoring(given: Any, knock_in: Any) -> int | str | Times | None:
    if given is None:
        return None
    if knock_in is None:
        raise InputError("monitoring", "has no effect without knock_in")
    if checks.is_list(given):
        return read_times("monitoring", given)
    if not isinstance(given, str):
        return checks.count("monitoring", given, high=checks.MAX_DATES)
    if checks.bare(given) != DAILY:
        cause = f"must be a count, a list of times or daily, not {given!r}"
        raise InputError("monitoring", f"{cause}; for maturity alone, leave it out")
    return DAILY


def call(given: Any, first_call: Any, calls: Any, autocall_level: Any) -> str:
    terms = {"first_call": first_call, "calls": calls, "autocall_level": autocall_level}
    stated = [key for key, value in terms.items() if value is not None]
    if given is None:
        if autocall_level is not None:
            return AUTO
        return ISSUER if stated else NONE
    kind = checks.choice("call", given, CALLS)
    if kind == ISSUER and autocall_level is not None:
        raise InputError("autocall_level", "needs call: auto; an issuer calls at any level")
    if kind == NONE and stated:
        warn(
            f"The note is never called, since call is none. That leaves out {' and '.join(stated)}."
        )
    return kind


def calls(given: Any, first_call: Any) -> Times | None:
    if given is not None and first_call is not None:
        raise InputError("calls", "replaces first_call; give one or the other")
    if isinstance(first_call, int) and 1 < first_call < 1000:
        warn(f"first_call: {first_call} means {first_call} years, not observation {first_call}.")
    return None if given is None else read_times("calls", given)


def memory(given: Any, terms: NoteTerms) -> bool:
    if not checks.flag("memory", given):
        return False
    if not (terms.coupon_barrier.any() and terms.coupon.any()):
        raise InputError("memory", "has no effect without a coupon and a coupon_barrier")
    if np.ptp(terms.coupon):
        raise InputError("memory", "needs coupons that are all the same")
    return True


def past(
    unpaid: Any, knocked_in: Any, has_memory: bool, is_monitored: bool
) -> tuple[int | None, bool | None]:
    count = None if unpaid is None else checks.count("unpaid_coupons", unpaid, 0, checks.MAX_DATES)
    seen = None if knocked_in is None else checks.flag("knocked_in", knocked_in)
    if count and not has_memory:
        raise InputError("unpaid_coupons", "are lost without memory: true")
    if seen and not is_monitored:
        raise InputError("knocked_in", "needs monitoring; without it, only maturity can knock in")
    return count, seen


def initial(given: Any) -> tuple[np.ndarray, Names]:
    values, names = labels.split("initial", given)
    return checks.numbers("initial", values), names


def ordered(values: np.ndarray, names: Names, process: Process) -> np.ndarray:
    """The initial prices [asset], in the order of the process."""
    checks.asset_count(process.assets, initial=values.shape)
    own = process.names[: process.assets]
    if names and own and own != ("asset_1",):
        return np.asarray(values[labels.places("initial", names, own)])
    if len(names) > 1:
        warn(
            f"initial: the assets have no names, so {labels.listed(names)} were taken in that order"
        )
    return np.broadcast_to(values, process.assets).copy()
