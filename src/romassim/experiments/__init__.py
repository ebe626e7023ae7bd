"""Simulations, and twin experiments that score methods against a known truth."""
