"""The finite-element heat model, its solvers, and toy models."""
