"""The built-in payoffs, and the contract that a user's own must meet."""
