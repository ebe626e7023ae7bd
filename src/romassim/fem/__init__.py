"""Meshes, the finite-element heat model and its solvers."""
