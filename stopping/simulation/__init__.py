"""Paths as a policy sees them: its inputs, the hedge's shocks, and the simulators."""
