"""Training a policy with Lightning. Nothing here knows a particular process or payoff."""
