"""Several rights: how the holder's own state enters the networks, and the recursion over it.

That state is the rest still to be taken, in dates, and the rights left. It enters in the last
layer, where a table of weights for each state combines a network's outputs. So one pass gives the
decision and the value for every state.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from stopping.errors import InputError
from stopping.kernels import rights as kernels
from stopping.kernels.tensors import array, compilable
from stopping.kernels.threads import threads
from stopping.policy.knots import hats
from stopping.policy.networks import EVERY
from stopping.problem.rights import Rights

NEVER = -1e4  # the logit of a state in which stopping is ruled out
_OWN_OUTPUTS = 12  # up to so many rights, each count has an output of its own
_COUNT_KNOTS, _REST_KNOTS = 10, 6
_TRAINED_COUNTS = 32  # on each date, for the loss
_LARGEST_TABLE = 2**27
_LARGEST_CHOICE = 2**22  # decisions that are held at once; more are made date by date
_CACHED = 2**18  # numbers that stay in the processor's cache

Choice = Callable[[int, Tensor, Tensor], Tensor]
"""From a date, the values [path, count] of exercising, and those [path, rest, 0 + count] that lie
ahead, the values [path, count] of the choice made."""


def _count_weights(terms: Rights) -> np.ndarray:
    """[date, count, output]. Many rights enter as two shares of the exercises that still fit in:
    the rights left, and those that must be used."""
    room = terms.room[1:-1, None]
    if terms.most <= _OWN_OUTPUTS:
        return np.tile(np.eye(terms.most), (len(room), 1, 1))
    knots = (1 - np.cos(np.linspace(0, np.pi, _COUNT_KNOTS))) / 2
    parts = [np.ones((len(room), terms.most, 1))]
    for count in [terms.left] + [terms.owed] * (terms.least > 0):
        share = (count - 1) / (np.minimum(room, count[-1]) - 1).clip(1)
        parts.append(hats(share, knots) * ((count > 0) & (count <= room))[..., None])
    return np.concatenate(parts, axis=2)


def _rests(terms: Rights) -> int:
    """How many lengths the rest that is still to be taken can have, 0 included."""
    return int(terms.rest[terms.opening :].max()) + 1


def series_count(terms: Rights) -> int:
    """How many series the value networks have for these terms."""
    by_count = terms.most
    if terms.most > _OWN_OUTPUTS:
        by_count = 1 + _COUNT_KNOTS * (2 if terms.least else 1)
    return by_count * min(_rests(terms), _REST_KNOTS)


class SeveralRights(nn.Module):
    """The value networks learn what each further right adds. Totals are sums of those."""

    weights: Tensor  # [date, count, output]
    forced: Tensor  # [date, count], maturity included
    spare: Tensor
    optional: Tensor  # [count]: whether a right that pays nothing is never used
    cumulated: Tensor  # [date, rest * (1 + count), series + 1]: the last weighs the baseline
    rests_after: Tensor  # [date]: `rest`, as a tensor
    trained: Tensor  # [date, trained count]
    trained_weights: Tensor  # [date, output, trained count]
    trained_marginals: Tensor  # [date, series + 1, rest * trained count]

    def __init__(self, terms: Rights, skip_worthless: bool) -> None:
        super().__init__()
        self.terms, self.most, self.last = terms, terms.most, len(terms.rest) - 1
        self.rests = _rests(terms)
        self.rest: list[int] = terms.rest.clip(max=self.rests - 1).tolist()
        rest_knots = np.linspace(0, self.rests - 1, min(self.rests, _REST_KNOTS))
        size = self.last * self.rests * self.most * len(rest_knots) * min(self.most, 21)
        if size > _LARGEST_TABLE:
            cause = f"{self.most:,} rights on {self.last:,} dates are too many; group the dates"
            raise InputError("problem.exercise.rights", cause)
        weights, dates = _count_weights(terms).astype(np.float32), np.arange(self.last)
        by_rest = hats(np.arange(self.rests), rest_knots).astype(np.float32)
        marginals = np.einsum("dck,rj->drckj", weights, by_rest)
        marginals = marginals.reshape(*marginals.shape[:3], -1)
        self.scores, self.series = weights.shape[2], series_count(terms)
        # A right adds nothing where it cannot be used and need not be.
        room = terms.room[(dates[:, None] + 1 + np.arange(self.rests)).clip(max=self.last + 1)]
        room = room[..., None]
        adds = (terms.left <= room) | ((terms.owed > 0) & (terms.owed <= room))
        marginals = np.pad(marginals, [(0, 0)] * 3 + [(0, 1)], constant_values=1) * adds[..., None]
        cumulated = np.pad(marginals.cumsum(2), ((0, 0), (0, 0), (1, 0), (0, 0)))
        many = min(self.most, _TRAINED_COUNTS)
        trained = ((np.arange(many) + dates[:, None] * 0.618 % 1) * self.most / many).astype(int)
        chosen = np.take_along_axis(marginals, trained[:, None, :, None], axis=2)
        tables = {
            "weights": weights,
            "forced": terms.forced & (np.arange(self.last + 1) >= terms.opening)[:, None],
            "spare": terms.spare & (np.arange(self.last + 1) >= terms.opening)[:, None],
            "optional": (terms.owed <= 0) & skip_worthless,
            "cumulated": cumulated.reshape(self.last, -1, self.series + 1),
            "rests_after": np.array(self.rest),
            "trained": trained,
            "trained_weights": np.take_along_axis(weights, trained[..., None], 1).swapaxes(1, 2),
            "trained_marginals": chosen.reshape(self.last, -1, self.series + 1).swapaxes(1, 2),
        }
        for name, table in tables.items():
            self.register_buffer(name, torch.from_numpy(np.ascontiguousarray(table)), False)
        self._ruled = (terms.forced | terms.spare).any(1).tolist()

    def read_like(self, other: "SeveralRights", sources: Tensor) -> None:
        """Read the networks' outputs as another policy does on the source dates [date], so that
        its networks serve a holder who has fewer rights or dates left. It cannot then be trained.
        """
        # Counts correspond if as many of their rights must still be used.
        optional = [each.most - each.terms.least for each in (other, self)]
        shift = optional[0] - optional[1] if self.terms.least else 0
        counts = (torch.arange(1 + self.most) + shift).clamp(0, other.most)
        rests = torch.arange(self.rests).clamp_max(other.rests - 1)
        totals = other.cumulated.cpu()[sources].unflatten(1, (other.rests, -1))
        totals = totals[:, rests][:, :, counts]
        self.cumulated = (totals - totals[:, :, :1]).flatten(1, 2)
        self.weights = other.weights.cpu()[sources][:, (counts[1:] - 1).clamp_min(0)]
        self.scores, self.series = other.scores, other.series

    def logits(self, date: int, scores: Tensor, payoff: Tensor, left: Tensor) -> Tensor:
        """The log-odds of exercising [path] on one date, from scores [path, output], payoffs
        [path], and each path's rights left, of at least 1."""
        pays, count = payoff > 0, left - 1
        if date < self.terms.opening:
            return torch.full_like(payoff, NEVER)
        if date == self.last:
            return torch.where(self.forced[date][count] | pays, -NEVER, NEVER)
        logits = (scores * self.weights[date].index_select(0, count)).sum(1)
        logits = logits.masked_fill(self.optional.index_select(0, count) & ~pays, NEVER)
        if not self._ruled[date]:
            return logits
        forced, spare = (table[date].index_select(0, count) for table in (self.forced, self.spare))
        return logits.masked_fill(forced | (spare & pays), -NEVER)

    def all_logits(self, scores: Tensor, payoffs: Tensor, dates: slice = EVERY) -> Tensor:
        """The same [date, path, count] for every count on some dates, from scores
        [date, path, output] before maturity, and payoffs [date, path] up to it."""
        chosen, pays = range(self.last + 1)[dates], payoffs[dates, :, None] > 0
        logits = torch.bmm(scores[dates], self.weights[dates].mT)
        if chosen[-1] == self.last:
            logits = functional.pad(logits, (0, 0, 0, 0, 0, 1), value=NEVER)
        if chosen[0] < self.terms.opening:
            logits[0] = NEVER
        # Sums are several times as fast as masks, and any score is small beside NEVER.
        logits.addcmul_(self.optional.float(), (~pays).float(), value=NEVER)
        logits.add_(self.forced[dates, None].float(), alpha=-3 * NEVER)
        return logits.addcmul_(self.spare[dates, None].float(), pays.float(), value=-3 * NEVER)

    def totals(self, date: int | slice, series: Tensor, baseline: Tensor | None = None) -> Tensor:
        """Values [path, rest, 0 + count] from those [path, series] of the value network. For a
        slice of dates, both begin with [date]."""
        table = self.cumulated[date]
        if baseline is None:
            return (series @ table[..., :-1].mT).unflatten(-1, (self.rests, -1))
        return (torch.cat((series, baseline), dim=-1) @ table.mT).unflatten(-1, (self.rests, -1))

    def step_back(self, date: int, reward: Tensor, ahead: Tensor | None, choose: Choice) -> Tensor:
        """The values [path, rest, 0 + count] on a date, from those ahead of it, if any."""
        if ahead is None:
            ahead = reward.new_zeros(len(reward), self.rests, 1 + self.most)
        exercised = reward[:, None] + ahead[:, self.rest[date], :-1]
        free = functional.pad(choose(date, exercised, ahead), (1, 0))[:, None]
        return free if self.rests == 1 else torch.cat((free, ahead[:, :-1]), dim=1)

    def sweep(
        self, rewards: Tensor, hedged: Callable[[int, Tensor], Tensor], choose: Choice
    ) -> Tensor:
        """What all rights earn [path] from rewards [date, path]. `hedged(date, values)` takes the
        step after that date of a martingale, for each state of the holder, off the next values."""
        values = self.step_back(self.last, rewards[-1], None, choose)
        for date in reversed(range(self.last)):
            values = self.step_back(date, rewards[date], hedged(date, values), choose)
        return values[:, 0, -1]

    def expected_best(self, date: int, series: Tensor, rewards: Tensor) -> Tensor:
        """The mean over samples of `step_back` with the `best` choice, from the value network's
        series and their baseline [path, sample, series + 1] and the rewards [path, sample].
        All is linear in those but the gain from exercising, so only that is found for each sample.
        """
        table = self.cumulated[date].unflatten(0, (self.rests, -1))
        lead = functional.pad(table[self.rest[date], :-1] - table[0, 1:], (0, 1), value=1)
        known = torch.cat((series, rewards[..., None]), dim=2)
        size = max(1, _CACHED // (known.shape[1] * self.most)) if known.is_cpu else len(known)
        gain = torch.cat([(part @ lead.T).relu_().mean(1) for part in known.split(size)])

        def choose(date: int, exercised: Tensor, ahead: Tensor) -> Tensor:
            waited = ahead[:, 0, 1:] + (gain if date >= self.terms.opening else 0)
            return torch.where(self.forced[date], exercised, waited)

        ahead = (series.mean(1) @ self.cumulated[date].T).unflatten(1, (self.rests, -1))
        return self.step_back(date, rewards.mean(1), ahead, choose)

    def by_hard_rule(
        self, rewards: Tensor, payoffs: Tensor, scores: Tensor, gains: Tensor | None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """What the networks' rule earns after each date [date, path, rest, trained count], less the
        hedge's `gains` [date, path, series]; the same with a right fewer; and the whole [path]."""
        if gains is None or not compilable(rewards, scores, gains):
            return self._by_hard_rule_plainly(rewards, payoffs, scores, gains)
        shape = *scores.shape[:2], self.rests, self.trained.shape[1]
        out = rewards.new_empty(shape), rewards.new_empty(shape), torch.empty_like(rewards[0])
        data = tuple(map(array, (rewards, payoffs, scores, gains)))
        kernels.sweep(self._for_sweep, data, tuple(map(array, out)), threads())
        return out

    def _by_hard_rule_plainly(
        self, rewards: Tensor, payoffs: Tensor, scores: Tensor, gains: Tensor | None
    ) -> tuple[Tensor, Tensor, Tensor]:
        seen: list[Tensor] = []
        less_gains = self.hedged_by(gains)

        def hedged(date: int, values: Tensor) -> Tensor:
            seen.append(less_gains(date, values))
            return seen[-1]

        whole = self.sweep(rewards, hedged, self.by_rule(scores, payoffs))
        ahead = torch.stack(seen[::-1])  # [date, path, rest, 0 + count]
        counts = self.trained[:, None, None].expand(*ahead.shape[:3], -1)
        return ahead.gather(3, counts + 1), ahead.gather(3, counts), whole

    def hedged_by(self, gains: Tensor | None) -> Callable[[int, Tensor], Tensor]:
        """For `sweep`, from the gains [date, path, series] of the value network, if any."""
        if gains is None:
            return lambda _, values: values
        totals = self.totals(EVERY, gains).unbind()
        return lambda date, values: values - totals[date]

    @property
    def for_kernel(self) -> kernels.Terms:
        tables = self.forced, self.spare, self.optional, self.rests_after
        forced, spare, optional, rest = map(array, tables)
        return kernels.Terms(forced, spare, optional, rest, self.terms.opening)

    @cached_property
    def _for_sweep(self) -> tuple[kernels.Terms, np.ndarray, np.ndarray, np.ndarray]:
        weights = kernels.by_column(self.weights.numpy())
        table = kernels.by_column(self.cumulated[..., :-1].numpy())
        return self.for_kernel, weights, table, array(self.trained)

    def best(self, date: int, exercised: Tensor, ahead: Tensor) -> Tensor:
        """The Choice of a holder who knows the values, and keeps to the terms."""
        waited = ahead[:, 0, 1:]
        if date < self.terms.opening:
            return waited
        better = exercised.maximum(waited)
        return torch.where(self.forced[date], exercised, better) if self._ruled[date] else better

    def by_rule(self, scores: Tensor, payoffs: Tensor, hard: bool = True) -> Choice:
        """The Choice of the networks, from scores [date, path, output] and payoffs [date, path].
        Unless it is `hard`, each right is used with its probability."""

        def chances(dates: slice) -> Tensor:
            logits = self.all_logits(scores, payoffs, dates)
            return logits.sign_().add_(1).clamp_max_(1) if hard else logits.sigmoid()

        is_large = scores.is_cpu and payoffs.numel() * self.most > _LARGEST_CHOICE
        every = None if is_large else chances(EVERY).unbind()

        def choose(date: int, exercised: Tensor, ahead: Tensor) -> Tensor:
            chance = chances(slice(date, date + 1))[0] if every is None else every[date]
            return ahead[:, 0, 1:].lerp(exercised, chance)

        return choose

    def states(self, taken: Tensor) -> Tensor:
        """The row [date, path] of `cumulated` after each date's decision, given as [date, path]."""
        dates = torch.arange(self.last + 1, device=taken.device)[:, None]
        free = dates + torch.tensor(self.rest, device=taken.device)[:, None]
        rest = ((free * taken).cummax(0).values - dates).clamp_min(0) if self.rests > 1 else 0
        return rest * (1 + self.most) + self.most - taken.cumsum(0)
