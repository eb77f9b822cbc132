"""The `trainer` section of a config, and a training run from start to end."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from stopping.errors import InputError, Interrupted
from stopping.reading import checks
from stopping.training import cluster, devices
from stopping.training.checkpoints import AtomicCheckpoints, Guard, newest_checkpoint
from stopping.training.data import PathData
from stopping.training.module import StoppingModule
from stopping.training.monitor import Monitor
from stopping.training.plateau import Plateau

HARDWARE = ("accelerator", "devices", "num_nodes", "strategy", "enable_progress_bar")
LEARNING = ("max_steps", "gradient_clip_val", "gradient_clip_algorithm")
RECORDS = ("logger", "enable_checkpointing", "log_every_n_steps", "default_root_dir")
# Lightning's other options concern epochs and data sets, which an endless stream does not have.
OPTIONS = (
    *HARDWARE,
    *LEARNING,
    *RECORDS,
    *("val_check_interval", "precision", "callbacks", "profiler", "detect_anomaly"),
    *("deterministic", "benchmark"),
)


def check_options(options: Mapping[str, Any]) -> None:
    for key in options:
        if key not in OPTIONS and key in inspect.signature(Trainer.__init__).parameters:
            raise InputError(key, "does not apply here; training is max_steps steps on fresh paths")
    checks.known_keys(options, OPTIONS)
    for key, low in ("max_steps", 0), ("val_check_interval", 1), ("log_every_n_steps", 1):
        checks.count(key, options.get(key, low), low, 10**9 - 1)
    for key in ("logger", "enable_checkpointing", "enable_progress_bar"):
        checks.flag(key, options.get(key, True))
    checks.choice("strategy", options.get("strategy", "auto"), ("auto", "ddp"))
    checks.choice("precision", str(options.get("precision", 32)), ("32", "32-true", "bf16-mixed"))


def make_trainer(options: Mapping[str, Any], default_devices: Any = "auto") -> Trainer:
    """A Trainer that does none of its own logging, saving or requeueing."""
    own = ("val_check_interval", "default_root_dir")
    given = {"log_every_n_steps": 10, "devices": default_devices}
    given |= {k: v for k, v in options.items() if k not in own}
    if given.get("accelerator", "auto") == "auto":
        given["accelerator"] = devices.working_accelerator()
    alone = str(given.get("devices")) == "1" and given.get("num_nodes", 1) == 1
    off = ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary")
    fixed = dict.fromkeys(off, False) | {
        "max_epochs": -1,
        "limit_val_batches": 0,
        "use_distributed_sampler": False,
        "plugins": [cluster.environment(alone), AtomicCheckpoints()],
    }
    try:
        trainer = Trainer(**given | fixed)  # type: ignore[arg-type]
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise InputError("trainer", str(error).splitlines()[0]) from None
    cluster.check_launch(trainer)
    devices.warn_of_idle_gpus(trainer)
    return trainer


def train(
    trainer: Trainer, module: StoppingModule, data: PathData, monitor: Monitor, guard: Guard
) -> list[list[float]]:
    """Train, from the newest checkpoint if there is one. Every rank ends with rank 0's policy.
    Returns the validation history."""
    policy, team, folder = module.policy, guard.team, guard.folder
    learns = any(each.numel() and each.requires_grad for each in policy.parameters())
    if not (trainer.max_steps and learns):
        return []
    resume: Path | None = team.lead(lambda: newest_checkpoint(folder) if folder else None)
    tolerance = policy.model.optimiser.tolerance
    plateau = [Plateau(team, tolerance, trainer.max_steps)] if tolerance else []
    trainer.callbacks += [*plateau, monitor, guard]  # type: ignore[attr-defined]
    try:
        trainer.fit(module, datamodule=data, ckpt_path=resume, weights_only=True)
    except RuntimeError as error:
        # The class of torch.compile's failures is private, and differs between versions.
        if not hasattr(error, "inner_exception"):
            raise
        cause = str(error.inner_exception).splitlines()[0]
        raise InputError("compile", f"torch.compile failed: {cause}") from None
    if guard.signal:
        raise Interrupted(guard.signal)
    # The ranks' weights are equal, but not their batch statistics.
    final = team.lead(lambda: monitor.best[1] if monitor.best else policy.cpu().state_dict())
    policy.load_state_dict(final)
    return monitor.history
