"""Sentences on a structured note's terms that were left out, or may have been misread."""

import numpy as np

from stopping.terms.events import KNOCK_IN, OBSERVATION, PAST
from stopping.terms.timeline import Timeline

_LOWEST_RATE, _HIGHEST_RATE = 0.01, 0.6  # of a plausible coupon, per year
_FAR_FROM_INITIAL = 10.0  # a price that has moved by this factor is probably in another unit


def on_the_past(timeline: Timeline, lacks_unpaid: bool, lacks_knocked_in: bool) -> list[str]:
    """What is assumed of a live note. The flags tell which terms matter, but were not given."""
    show, notes = timeline.clock.show, []
    past = [event for event in timeline.of(OBSERVATION) if event.left_out]
    for event in past:
        if timeline.years(event.effective) > 0:
            notes.append(
                f"The observation at {show(event.when)} is past. If it earned a coupon, that "
                f"is paid at {show(event.effective)}, and is not in the price."
            )
    if past and lacks_unpaid:
        notes.append("No missed coupon is taken to be owed. If any is, set unpaid_coupons.")
    has_begun = past or any(event.left_out == PAST for event in timeline.of(KNOCK_IN))
    if has_begun and lacks_knocked_in:
        notes.append("The note is taken as not knocked in so far. If it is, set knocked_in.")
    return notes


def on_the_coupon(timeline: Timeline, nominal: float) -> list[str]:
    observations = timeline.of(OBSERVATION)
    times = timeline.times_of(observations)
    period = np.diff(times).mean() if len(times) > 1 else timeline.maturity
    coupon = max(event.amount or 0.0 for event in observations)
    rate = coupon / nominal / period
    if 0 < rate < _LOWEST_RATE or rate > _HIGHEST_RATE:
        return [
            f"coupon is the amount of each payment, so {coupon:g} on a nominal of "
            f"{nominal:g} was read as {rate:.2%} a year."
        ]
    return []


def on_initial_prices(names: list[str], performances: np.ndarray) -> list[str]:
    """`performances` [asset] are today's prices over the initial ones."""
    is_far = abs(np.log(performances.clip(1e-30))) > np.log(_FAR_FROM_INITIAL)
    if not is_far.any():
        return []
    asset = int(is_far.argmax())
    return [
        f"initial is in the unit of the prices, so {names[asset]} stands at "
        f"{performances[asset]:.1%} of its initial level."
    ]
