"""Keeping `help` on a public class short."""

from abc import ABCMeta


class Brief(ABCMeta):
    """A class lists only what a user needs: its `interface`, or else its own public members."""

    def __dir__(cls) -> list[str]:
        own = vars(cls)
        if "interface" in own:
            return list(own["interface"])
        if cls.__module__.startswith("stopping.problem."):
            return ["__init__"]
        if cls.__module__.startswith("stopping."):
            return [name for name in own if not name.startswith("_")]
        return list(super().__dir__())
