"""How much work a run does. Counts come from the problem and the hardware, never the clock."""
