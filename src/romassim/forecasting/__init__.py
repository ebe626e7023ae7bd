"""Forecasts under a plan of inputs: from where they start, to the probability of passing a limit."""
