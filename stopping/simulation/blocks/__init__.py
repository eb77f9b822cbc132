"""The blocks that a network's inputs are made of. Each is a function of the present state alone.

A run stores its blocks by class name and fields, so a released block's values must never change.
"""

from stopping.simulation.blocks.base import Block, Market
from stopping.simulation.blocks.contracts import (
    Autocall,
    BarrierOdds,
    Bends,
    ForwardPayoffs,
    Memory,
    NoteOdds,
    PayoffFeatures,
)
from stopping.simulation.blocks.outlooks import LeaderMoves, LevelMoments, Rivals
from stopping.simulation.blocks.prices import CrossSection, Level, Prices, Ranked, Sums, Traits
from stopping.simulation.blocks.state import OwnState, ProcessFeatures, RawState, Volatility

__all__ = [
    "BLOCKS",
    "Autocall",
    "BarrierOdds",
    "Bends",
    "Block",
    "CrossSection",
    "ForwardPayoffs",
    "LeaderMoves",
    "Level",
    "LevelMoments",
    "Market",
    "Memory",
    "NoteOdds",
    "OwnState",
    "PayoffFeatures",
    "Prices",
    "ProcessFeatures",
    "Ranked",
    "RawState",
    "Rivals",
    "Sums",
    "Traits",
    "Volatility",
]

BLOCKS: dict[str, type[Block]] = {kind.__name__: kind for kind in Block.__subclasses__()}
