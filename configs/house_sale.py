"""Selling a house: one offer comes each week, and each week of waiting costs upkeep."""

import torch

from stopping import Payoff, Process


class Offers(Process):
    def __init__(self, mean: float, spread: float):
        self.mean, self.spread = mean, spread

    def initial(self, noise):
        return noise.new_zeros(len(noise), 1)

    def step(self, state, start, end, noise):
        return self.mean + self.spread * noise


class Sale(Payoff):
    def __init__(self, upkeep: float):
        self.upkeep = upkeep

    def value(self, time, prices, memory):
        return prices[:, 0]

    def cash_flow(self, start, end, prices, memory):
        return torch.full_like(prices[:, 0], -self.upkeep * (end - start))
