"""The run directory, its stored formats, and the report."""
