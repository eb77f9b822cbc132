"""Keeping the output short: one rank speaks, and Lightning's banners are hidden."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_LOGGERS = (
    "lightning.pytorch.utilities.rank_zero",
    "lightning.fabric.utilities.distributed",
    "lightning.fabric.utilities.seed",
    "lightning.pytorch.accelerators.cuda",
)
_HARMLESS = (
    "The `srun` command is available",
    "You're resuming from a checkpoint that ended before the epoch ended",
    "The number of training batches .* is smaller than the logging interval",
    "GPU available but not used",
    "You have overridden `transfer_batch_to_device`",
    "LightningCLI's args parameter is intended",
    r".*isinstance\(treespec, LeafSpec\)",
)


def is_leader() -> bool:
    """Whether this is rank 0, as far as the launcher's environment tells."""
    ranks = ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")
    return all(os.environ.get(name, "0") == "0" for name in ranks)


@contextmanager
def quiet_lightning() -> Iterator[None]:
    loggers = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
    with warnings.catch_warnings():
        for message in _HARMLESS:
            warnings.filterwarnings("ignore", message)
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        try:
            yield
        finally:
            for logger, level in loggers.items():
                logger.setLevel(level)
