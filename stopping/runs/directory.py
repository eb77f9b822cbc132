"""The run directory: what it holds, who may write to it, and whether it can be continued."""

import itertools
import json
import reprlib
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from stopping.errors import InputError, under, warn
from stopping.files.atomic import load_tensors, replacing, save_tensors, write_text
from stopping.files.documents import dump_yaml, read_yaml
from stopping.policy.policy import Policy
from stopping.policy.settings import Model
from stopping.pricing.result import Result
from stopping.problem.problem import Problem
from stopping.runs import rereading
from stopping.runs.origins import Origins, have_changed
from stopping.runs.record import FORMAT, Record, record_text
from stopping.runs.schema import anchor_files, build_problem, build_settings, describe, flatten
from stopping.simulation.settings import Inputs
from stopping.simulation.view import View
from stopping.terms.events import PROCESS


class RunDirectory:
    """Nothing in it names its own place, so it can be moved."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.config_file, self.policy_file = path / "config.yaml", path / "policy.pt"
        self.checkpoints = path / "checkpoints"
        self._lock = FileLock(path / ".lock", thread_local=False)

    @classmethod
    def existing(cls, path: Path) -> "RunDirectory":
        if not (path / "run.json").is_file():
            raise InputError("", f"{path} is not a run directory: it has no run.json")
        run = cls(path)
        run.read_json("run.json")
        return run

    @staticmethod
    def next_version(root: Path) -> Path:
        """Create root/version_N, with the first N that no other job has taken."""
        taken = [path.name.removeprefix("version_") for path in root.glob("version_*")]
        for number in itertools.count(max((int(n) + 1 for n in taken if n.isdigit()), default=0)):
            try:
                (root / f"version_{number}").mkdir(parents=True)
            except FileExistsError:
                continue
            except OSError as error:
                raise InputError(
                    "out", f"cannot create a run in {root}: {error.strerror}"
                ) from None
            return root / f"version_{number}"
        raise AssertionError

    def claim(self) -> None:
        """Hold the directory until `release`, or until this process dies."""
        if any(self.path.glob("[!.]*")) and not (self.path / "run.json").exists():
            raise InputError("out", f"{self.path} is not empty, and holds no run")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
        except Timeout:
            raise InputError("", f"another job is working in {self.path}") from None
        except OSError as error:
            raise InputError("", f"cannot write to {self.path}: {error.strerror}") from None

    def release(self) -> None:
        self._lock.release()

    def begin(
        self,
        config: dict[str, Any],
        fixed: tuple[str, ...],
        files: dict[str, Any],
        view: View,
        start_from: str | None,
        origins: Origins,
    ) -> None:
        """Start a run, or check that the one here has the same keys starting with `fixed`.

        `files` are arrays and source files that the config refers to, by name. `start_from` is a
        digest of the policy that the training starts from.
        """
        if (self.path / "run.json").exists():
            begun = {"start_from": self.read_json("run.json").get("start_from")}
            self._compare(begun, {"start_from": start_from}, ("start_from",))
        if self.config_file.exists():
            self._compare(self._flat_config(flatten(config)), flatten(config), fixed)
        if found := self._read_differently(view.problem):
            cause = f"{self.path} cannot be continued. {rereading.note(found)}"
            raise InputError("out", cause)
        if self.has_learned:
            then = self.record().origins()
            if changed := then.changed_files(origins):
                cause = f"{have_changed(changed)} since the run in {self.path} began"
                raise InputError("out", f"{cause}; choose another directory")
            origins = then._replace(files=origins.files)
        write_text(self.path / "run.json", record_text(view, start_from, origins))
        for name, content in files.items():
            with replacing(self.path / name) as file:
                if isinstance(content, np.ndarray):
                    np.save(file, content)
                else:
                    file.write(content.read_bytes())
        write_text(self.config_file, dump_yaml(config))

    def _flat_config(self, new: dict[str, Any]) -> dict[str, Any]:
        """With dotted keys. Format 2 wrote out a default step, where a `new` config has none."""
        old = flatten(self.config())
        step = "problem.process.init_args.max_step"
        if old.get(step) == 0.01 and new.get(step) is None and self.record().events() is None:
            old[step] = None
        return old

    def _compare(self, old: dict[str, Any], new: dict[str, Any], fixed: tuple[str, ...]) -> None:
        changes = [
            f"\n  {key}: {reprlib.repr(old.get(key))} there, {reprlib.repr(new.get(key))} now"
            for key in old | new
            if key.startswith(fixed) and old.get(key) != new.get(key)
        ]
        if changes:
            cause = f"{self.path} holds a run of another config; choose another directory."
            raise InputError("out", cause + "".join(changes[:10]))

    @property
    def has_begun(self) -> bool:
        return self.config_file.is_file() and (self.path / "run.json").is_file()

    @property
    def has_learned(self) -> bool:
        """Whether any training is kept here."""
        kept = self.policy_file.exists() or any(self.checkpoints.glob("step-*.ckpt"))
        return kept and self.has_begun

    def record(self) -> Record:
        return Record(self.read_json("run.json"), self.path)

    def on_stored_dates(self, problem: Problem) -> Problem:
        """A problem with this run's contract, on the dates that the contract had for the run."""
        if not self.has_begun:
            return problem
        record = self.record()
        problem = record.with_fits(problem)
        old, new = flatten(self.config()), flatten({"problem": describe(problem, {})})
        terms = [key for key in old | new if key.startswith(("problem.payoff", "problem.exercise"))]
        if any(old.get(key) != new.get(key) for key in terms):
            return problem
        timeline = problem.timeline
        stored, grid = record.events(), record.american_grid()
        then = [event for event in stored or timeline.listed if event.owner != PROCESS]
        now = [event for event in timeline.listed if event.owner != PROCESS]
        if then == now and timeline.american_grid in (None, grid):
            return problem
        kept = Problem(
            problem.process, problem.payoff, problem.exercise, _events=stored, _grid=grid
        )
        if then == now:
            return kept
        return kept.with_note("The holidays have changed since the run began. It keeps its dates.")

    def _old_exercise_times(self) -> list[float] | None:
        """Those of its first result, if an earlier format stored that."""
        for name in ("results/001.json", "result.json"):
            if (self.path / name).is_file() and (result := self.read_json(name))["format"] < 3:
                return result.get("exercise_times")
        return None

    def _read_differently(self, problem: Problem) -> list[str]:
        if not self.has_begun or self.read_json("run.json")["format"] > 2:
            return []
        times = self._old_exercise_times()
        return rereading.differences(problem, times, None if times else self._trained_dates())

    def _trained_dates(self) -> int | None:
        """How many dates after today the stored weights are for, if there are any."""
        with suppress(InputError, KeyError):
            if self.policy_file.exists():
                return len(load_tensors(self.policy_file)["weights"]["mean"])
            if files := sorted(self.checkpoints.glob("step-*.ckpt")):
                return len(load_tensors(files[-1])["state_dict"]["policy.mean"])
        return None

    def view_to_continue(self, problem: Problem, inputs: Inputs) -> View | None:
        """The stored view, if this is a run of the same problem with the same kind of inputs."""
        if not self.has_begun:
            return None
        new = flatten({"problem": describe(problem, {})}) | {"model.inputs.kind": inputs.kind}
        old = self._flat_config(new)
        if inputs.largest is not None:
            new["model.inputs.largest"] = inputs.largest
        same = all(old.get(key) == value for key, value in new.items())
        return self.record().view(problem, inputs) if same else None

    def config(self) -> dict[str, Any]:
        config = read_yaml(self.config_file)
        model = config.get("model")
        if isinstance(model, dict) and isinstance(model.get("network"), dict):
            # Format 1 had neither.
            model.setdefault("region", False)
            model["network"].setdefault("knots", 0)
        return config

    def read_json(self, name: str) -> dict[str, Any]:
        try:
            stored: dict[str, Any] = json.loads((self.path / name).read_bytes())
            newer = stored["format"] > FORMAT
        except FileNotFoundError:
            raise InputError("", f"{self.path} has no {name}; finish the run with fit") from None
        except (OSError, ValueError, TypeError, KeyError):
            raise InputError("", f"{self.path / name} is damaged") from None
        if newer:
            raise InputError("", f"{self.path} has format {stored['format']}; upgrade stopping")
        return stored

    def save_policy(self, policy: Policy, history: list[list[float]]) -> None:
        weights = {name: tensor.cpu() for name, tensor in policy.state_dict().items()}
        save_tensors(self.policy_file, {"format": FORMAT, "weights": weights, "history": history})

    def restore(self, policy: Policy, other_dates: bool = False) -> list[list[float]]:
        """Load the stored weights into a policy, and return the training history."""
        if not self.policy_file.exists():
            raise InputError("", f"{self.path} has no policy yet; finish the run with fit")
        stored = load_tensors(self.policy_file)
        try:
            if other_dates:
                rereading.carry_over(policy, stored["weights"], self._old_exercise_times())
            else:
                policy.load_state_dict(stored["weights"])
            return list(stored["history"])
        except (RuntimeError, KeyError, TypeError, IndexError):
            raise InputError(
                "", f"{self.policy_file} does not fit this problem and model"
            ) from None

    def load_policy(
        self, imports: bool, problem: Problem | None = None
    ) -> tuple[Policy, list[list[float]]]:
        """The stored policy and its history. The trainer section is never looked at."""
        config, record = self.config(), self.record()
        if problem is None:
            if imports:
                sys.path.append(str(self.path.resolve()))
            given = anchor_files(config.get("problem"), self.path)
            problem = build_problem(given, imports, record.events(), record.american_grid())
            problem = record.with_fits(problem)
        else:
            problem = self.on_stored_dates(problem)
        if found := self._read_differently(problem):
            problem = problem.with_note(rereading.note(found))
        for note in record.notes_on(Origins.of(problem)):
            problem = problem.with_note(note)
        with under("model"):
            model = build_settings(Model, config.get("model"))
        view = record.view(problem, model.inputs)
        policy = Policy(problem, model, config.get("seed_everything", 0), view).eval()
        return policy, self.restore(policy, other_dates=bool(found))

    def save_result(self, result: Result) -> None:
        """Add to results/, where nothing is ever replaced, and copy to result.json."""
        text = json.dumps(result.to_dict(), indent=1) + "\n"
        names = (self.path / "results" / f"{n:03d}.json" for n in itertools.count(1))
        write_text(next(name for name in names if not name.exists()), text)
        write_text(self.path / "result.json", text)

    def load_progress(self, file: Path) -> dict[str, Any]:
        try:
            return dict(load_tensors(file)) if file.exists() else {}
        except InputError:
            warn(f"{file.name} is damaged; the evaluation starts again")
            return {}
