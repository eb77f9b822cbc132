"""Several exercise rights: what their terms allow on each date."""

from functools import cached_property

import numpy as np

from stopping.errors import InputError
from stopping.problem.exercise import Exercise

_SLACK = 1e-6  # years by which rounding may make two dates seem closer than the refraction


class Rights:
    """The holder may exercise `most` times and must `least` times, once a date at most.

    Date 0 is time 0. Tables by count are [date, rights left - 1].
    """

    def __init__(self, exercise: Exercise, times: np.ndarray) -> None:
        dates = np.arange(len(times))
        free = np.searchsorted(times, times + exercise.refraction - _SLACK).clip(dates + 1)
        self.rest: np.ndarray = free - dates - 1
        """How many of the following dates an exercise on each date rules out."""
        self.room = np.zeros(len(times) + 1, dtype=int)
        """The most exercises that fit in from each date on, and 0 after maturity."""
        for date in reversed(dates):
            self.room[date] = 1 + self.room[free[date]]
        self.opening = 0 if exercise.at_start else 1
        room = 1 if exercise.expires_today else int(self.room[self.opening])
        if exercise.min_rights > room:
            cause = f"cannot be met: the dates leave room for {room} exercises"
            raise InputError("min_rights", cause)
        self.least, self.most = exercise.min_rights, min(exercise.rights, room)
        self.notes = []
        if exercise.rights > room:
            self.notes.append(f"The dates leave room for {room} of the {exercise.rights} rights.")
        if exercise.refraction and not self.rest[self.opening :].any():
            self.notes.append("The refraction has no effect: the dates are at least as far apart.")
        self.left = np.arange(1, self.most + 1)
        self.owed = self.left - (self.most - self.least)
        """For each count of rights left, how many must still be used, if that is above 0."""

    @property
    def forced(self) -> np.ndarray:
        """Where waiting would leave too little room for the rights that must be used."""
        return self.owed > self.room[1:, None]

    @property
    def spare(self) -> np.ndarray:
        """Where a right could not be used later, and using it now rules nothing out."""
        return (self.left > self.room[1:, None]) & (self.rest[:, None] == 0) & (self.owed <= 0)

    @cached_property
    def latest(self) -> list[int]:
        """The last dates on which all rights can be used, from maturity back."""
        dates, chosen = np.arange(len(self.rest)), [len(self.rest) - 1]
        while len(chosen) < self.most:
            chosen.append(int(dates[dates + self.rest < chosen[-1]][-1]))
        return chosen
