"""Inputs that no column measures: smoothed over a whole record, or followed live."""
