"""The policy on the user's own states: raw state in, decision out."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from stopping import labels
from stopping.dates import read_time
from stopping.errors import InputError, warn
from stopping.policy.rule import StoppingRule
from stopping.problem.problem import Problem, State

# A time typed to six decimals, or shown so by a spreadsheet, still names its date.
TIME_TOLERANCE = 1e-6


def date_of(policy: StoppingRule, time: Any) -> int:
    """The number of an exercise date, given as years or as a calendar date."""
    problem, calendar = policy.problem, policy.problem.exercise.calendar
    given = read_time("time", time)
    years = problem.exercise.years("time", given)
    opening = 0 if problem.exercise.at_start else 1
    date = opening + int(abs(problem.times[opening:] - years).argmin())
    nearest = float(problem.times[date])
    # Equally spaced times fall within days, and a day names the one that is nearest to it.
    by_day = not isinstance(given, float)
    if abs(nearest - years) > TIME_TOLERANCE and not (by_day and calendar.date(nearest) == given):
        shown = calendar.show(nearest) if by_day else f"{nearest:.10g}"
        raise InputError("time", f"{given} is not an exercise date; the nearest is {shown}")
    return problem.last if problem.exercise.expires_today else date


def column_places(problem: Problem, header: Sequence[Any]) -> list[int]:
    """Where each of the state's columns is in a header. Named assets may also go by number."""
    names, wanted = [str(cell).strip() for cell in header], problem.columns()
    if len({name.casefold() for name in wanted}) == len(wanted):
        names = [name.casefold() for name in names]
        keys = [name.casefold() for name in wanted]
    else:
        keys = wanted
    assets = problem.process.assets
    if not set(keys[:assets]) & set(names) and "asset_1" in names:
        keys = [f"asset_{i + 1}" for i in range(assets)] + keys[assets:]
    counts, place = Counter(names), {name: i for i, name in enumerate(names)}
    for key, name in zip(keys, wanted, strict=True):
        if counts[key] != 1:
            cause = f"has {counts[key] or 'no'} columns named {name}"
            raise InputError("states", f"{cause}; it needs {labels.listed(wanted)}")
    return [place[key] for key in keys]


def _by_name(problem: Problem, states: Any) -> Any:
    """A frame, a mapping or a labelled Series as an array whose columns are in order."""
    wanted = problem.columns()
    if labels.is_frame(states):
        header, columns = list(states.columns), list(states.to_numpy().T)
    elif isinstance(states, Mapping) or (labels.is_series(states) and len(wanted) > 1):
        header, columns = list(states.keys()), [column for _, column in states.items()]
    else:
        return states
    known = {name.casefold() for name in (*wanted, "asset_1")}
    strange = not known & {str(name).strip().casefold() for name in header}
    named = bool(problem.process.names[: problem.process.assets]) and wanted[0] != "asset_1"
    if strange and len(header) == len(wanted) and (labels.is_numbering(header) or not named):
        if len(header) > 1 and not labels.is_numbering(header):
            warn(f"states: the columns were taken in order, as {labels.listed(wanted)}")
        return np.column_stack(columns)
    return np.column_stack([columns[i] for i in column_places(problem, header)])


class Decider(nn.Module):
    """One date's decisions, in operations that `torch.export` can trace."""

    def __init__(self, policy: StoppingRule) -> None:
        super().__init__()
        # Decisions are made on the CPU, wherever the policy has been moved.
        self.policy = policy if policy.unit.is_cpu else _on_cpu(policy)
        self.probe = policy.problem.probe
        self.split = self.probe.market.shape[1]

    def features(self, date: int, states: Tensor) -> Tensor:
        state = State(states[:, : self.split], states[:, self.split :], states[:, 0] * 0)
        view = self.policy.view
        return view.features(view.observe(date, state))

    def exercise(self, date: int, features: Tensor) -> Tensor:
        policy, paid = self.policy, features[:, -1] != 0
        if date == policy.problem.last:
            return paid
        if date < policy.first:
            return torch.zeros_like(paid) | policy.stop_at_start
        return policy.forward(features[None], slice(date, date + 1))[0] >= 0

    def forward(self, date: Tensor, states: Tensor) -> Tensor:
        """A traced program cannot branch on the date, so it decides for all and picks one."""
        opening = 0 if self.policy.problem.exercise.at_start else 1
        dates = range(opening, self.policy.problem.last + 1)
        every = torch.stack([self.exercise(d, self.features(d, states)) for d in dates])
        return every.index_select(0, date.reshape(1))[0]

    @torch.no_grad()
    def judge(self, date: int, states: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For each state: its payoff, whether to exercise, and whether it is unlike any seen."""
        policy, features = self.policy, self.features(date, states)
        strange = torch.zeros(len(states), dtype=torch.bool)
        if date < policy.first:
            start = torch.cat(self.probe[:2], dim=1)[:1]
            if not torch.isclose(states, start, rtol=1e-5, atol=0).all():
                raise InputError(
                    "time",
                    "at time 0 the policy knows only the problem's own starting state; "
                    "fit again with today's prices as the spot",
                )
        elif date < policy.problem.last:
            low, high = policy.seen[:, date]
            margin = torch.maximum(high - low, 1e-4 * high.abs()) / 2
            outside = (features < low - margin) | (features > high + margin)
            # A payoff that the pilot never met is no cause for doubt if the prices are usual.
            strange = outside[:, : max(1, features.shape[1] - 1)].any(1)
        return features[:, -1], self.exercise(date, features), strange


def _on_cpu(policy: StoppingRule) -> StoppingRule:
    twin = StoppingRule(policy.problem, policy.model, policy.seed, policy.view)
    twin.load_state_dict({name: tensor.cpu() for name, tensor in policy.state_dict().items()})
    return twin.eval()


def warn_of_strangers(count: int, total: int, first: str) -> None:
    warn(
        f"{count:,} of {total:,} states lie far outside those that the policy was trained on, so "
        f"their decisions are guesses. The first is {first}."
    )


@torch.inference_mode(False)
def decide(policy: StoppingRule, time: Any, states: Any) -> Any:
    date, names = date_of(policy, time), policy.problem.columns()
    try:
        states = _by_name(policy.problem, states)
        given = states.detach().cpu() if isinstance(states, Tensor) else np.array(states, float)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError("states", "must be an array of numbers") from None
    table = torch.as_tensor(given, dtype=torch.float32)
    rows = table.reshape(-1, 1) if len(names) == 1 and table.ndim < 2 else torch.atleast_2d(table)
    if rows.ndim != 2 or rows.shape[1] != len(names):
        raise InputError("states", f"has shape {list(table.shape)}, not [state, {len(names)}]")
    if not rows.isfinite().all():
        raise InputError("states", "holds NaN or infinity")
    _, exercise, strange = Decider(policy).judge(date, rows.clone())
    if strange.any():
        warn_of_strangers(int(strange.sum()), len(rows), f"row {int(strange.nonzero()[0])}")
    return exercise.to(states.device) if isinstance(states, Tensor) else exercise.numpy()


@torch.inference_mode(False)
def export(policy: StoppingRule) -> torch.export.ExportedProgram:
    rule = Decider(policy.eval())
    example = torch.tensor(0), torch.cat(rule.probe[:2], dim=1)
    with torch.no_grad():
        rule(*example)  # Constants are made now, so that none is cached as a traced stand-in.
        return torch.export.export(
            rule, example, dynamic_shapes=(None, {0: torch.export.Dim.DYNAMIC})
        )
