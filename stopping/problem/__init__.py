"""What is to be solved: a process, a payoff and the exercise dates."""
