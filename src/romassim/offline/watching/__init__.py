"""Prepare the watches of a case, so that their cost in a cycle does not grow with the mesh."""
