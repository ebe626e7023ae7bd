"""Least squares over a whole record. `fit`, the restart of a filter and the check at the end of a run all use it."""
