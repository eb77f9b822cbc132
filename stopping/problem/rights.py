"""Several exercise rights: what their terms allow on each date."""

from functools import cached_property

import numpy as np

from stopping.errors import InputError
from stopping.problem.exercise import Exercise
from stopping.terms.timeline import Timeline

_NEARLY = 0.9  # of the refraction: a date that is ruled out so narrowly was probably meant to count


class Rights:
    """The holder may exercise `most` times and must `least` times, once a date at most.

    Date 0 is time 0. Tables by count are [date, rights left - 1].
    """

    def __init__(self, exercise: Exercise, timeline: Timeline) -> None:
        times = timeline.times
        dates = np.arange(len(times))
        free = timeline.first_free(exercise.refraction)
        self.rest: np.ndarray = free - dates - 1
        """How many of the following dates an exercise on each date rules out."""
        self.room = np.zeros(len(times) + 1, dtype=int)
        """The most exercises that fit in from each date on, and 0 after maturity."""
        for date in reversed(dates):
            self.room[date] = 1 + self.room[free[date]]
        self.opening = 0 if timeline.at_start else 1
        room = 1 if timeline.expires_today else int(self.room[self.opening])
        if exercise.min_rights > room:
            cause = f"cannot be met: the dates leave room for {room} exercises"
            raise InputError("min_rights", cause)
        self.least, self.most = exercise.min_rights, min(exercise.rights, room)
        self.notes = []
        if exercise.rights > room:
            self.notes.append(f"The dates leave room for {room} of the {exercise.rights} rights.")
        if exercise.refraction and not self.rest[self.opening :].any():
            self.notes.append("The refraction has no effect: the dates are at least as far apart.")
        self.notes += self._near_misses(exercise, timeline)
        self.left = np.arange(1, self.most + 1)
        self.owed = self.left - (self.most - self.least)
        """For each count of rights left, how many must still be used, if that is above 0."""

    def _near_misses(self, exercise: Exercise, timeline: Timeline) -> list[str]:
        """A note if the refraction rules out the very next date by a small margin."""
        times, show = timeline.times, timeline.clock.show
        lengths = (timeline.refraction_ends(exercise.refraction) - times)[:-1]
        narrow = (self.rest[:-1] > 0) & (np.diff(times) > _NEARLY * lengths)
        dates = self.opening + np.flatnonzero(narrow[self.opening :])
        if not len(dates):
            return []
        return [
            f"Exercise at {show(times[dates[0]])} rules out {show(times[dates[0] + 1])}, which is "
            f"just within the refraction of {exercise.refraction}. If it should not, shorten that."
        ]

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
