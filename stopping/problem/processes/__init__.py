"""The built-in processes, and the contract that a user's own must meet."""
