"""What each row and each figure of the report means, for a reader who has not seen the manual."""

from stopping.problem.payoffs.bond import CallableBond
from stopping.problem.payoffs.swap_payoff import SwapPayoff
from stopping.problem.payoffs.swaption import Swaption
from stopping.problem.problem import Problem

_ROWS = {
    "Implied": "The input that was solved for, with its standard error.",
    "Priced at": "The value of that input in the run itself.",
    "True price": "Holds the value under the best exercise policy that there is.",
    "Clean price": "The price as it is quoted.",
    "95% interval": "Holds the sampling error, and any doubt about time steps.",
    "Policy": "What the learned policy earns if exercise is possible on those dates alone.",
    "Correction": "What exercise at any time is estimated to add to that.",
    "Step bias": "By how much the simulation's time steps still make the price too high.",
    "On the grid": "Holds the value under the best policy on those dates.",
    "Self-check": "A rough bound on what a better exercise policy could change.",
    "Upper bound": "No exercise policy is worth more than this.",
    "Lower bound": "No call policy makes the trade cheaper than this.",
    "Without the call": "The value if the issuer never calls.",
    "Never called": "The value if the note is never called.",
    "Value of the call": "What the right to call takes off the price.",
    "Effect of the autocall": "The price less the value without the autocall.",
    "Without the put": "The value if the holder never puts the bond.",
    "Value of the put": "What the right to put adds to the price.",
    "Early-exercise premium": "The price less the row above.",
    "Dearest European": "The most valuable option on a single one of the dates. The right to "
    "choose among all dates is worth at least as much.",
    "Called": "The chance of a call, under the pricing measure.",
    "Exercised": "Under the pricing measure, which is no forecast.",
    "Life": "The mean time until the nominal is repaid, under the pricing measure.",
    "Loss": "Under the pricing measure, which is no forecast.",
    "Smile's miss": "How far the model's implied volatilities are from the quotes.",
}
_FIGURES = {
    "Smile": "The model's implied volatilities as lines, and any quotes as dots.",
    "Training": "The policy's value on a few unseen paths as it learned. It should level off.",
    "dates": "When the simulated paths end, under the pricing measure.",
    "boundary": "Where the policy acts on each date. The blue band is where the price usually is.",
    "region": "Each dot is a simulated path. The colours overlap where more than these two "
    "quantities decide.",
}


def of_row(problem: Problem, label: str) -> str:
    if label == "Price":
        if problem.payoff.is_automatic:
            return "The mean of the discounted payments, with its standard error."
        what = "with accrued interest, " if isinstance(problem.payoff, CallableBond) else ""
        return f"The value {what}under the learned policy, with its standard error."
    if label == "European":
        if isinstance(problem.payoff, Swaption):
            return "The value if only the last date were allowed, which enters the shortest swap."
        if problem.rights:
            return "The value if the rights are used on the last possible dates."
        return "The value if exercise is possible at maturity alone."
    return _ROWS.get(label, "")


def of_figure(problem: Problem, title: str) -> str:
    if isinstance(deal := problem.payoff, SwapPayoff) and title.endswith("boundary"):
        own = "the swap that is left"
        if isinstance(deal, CallableBond):
            own = "a bond to the same maturity with no option, at the same spread"
        text = f"The {deal.rate_name} is that of {own}."
        if problem.process.factors > 1:
            text += " The shape of the curve matters too, so the boundary is a typical one."
        return text
    if problem.rights and title.endswith("dates"):
        return "The chance that a right is used on each date, under the pricing measure."
    return _FIGURES.get(title) or _FIGURES.get(title.rpartition(" ")[2], "")
