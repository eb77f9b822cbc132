"""Payoffs as a user would write them: a formula, with no hint of what a policy should see."""

import torch

from stopping import Payoff


class OwnCall(Payoff):
    """A call on whatever `level` makes of the prices."""

    nonnegative = True
    strike = 100.0

    def value(self, time, prices, memory):
        return torch.relu(self.level(prices) - self.strike)


class Best(OwnCall):
    def level(self, prices):
        return prices.max(dim=1).values


class BestThree(OwnCall):
    def level(self, prices):
        return prices.topk(3).values.sum(dim=1) / 3


class Dispersion(OwnCall):
    strike = 15.0

    def level(self, prices):
        return (prices - prices.mean(dim=1)[:, None]).abs().mean(dim=1)


class BetterIndex(OwnCall):
    """The better of two indices, each the mean of half of the assets."""

    def level(self, prices):
        return torch.maximum(*(half.mean(dim=1) for half in prices.chunk(2, dim=1)))


class WorstTwoPut(OwnCall):
    """A put on the mean of the two lowest prices."""

    strike = -90.0

    def level(self, prices):
        return -prices.topk(2, largest=False).values.mean(dim=1)


class WorstIndexPut(OwnCall):
    """A put on the lowest of three indices, each the mean of a third of the assets."""

    strike = -100.0

    def level(self, prices):
        return -prices.unflatten(1, (3, -1)).mean(dim=2).amin(dim=1)
