"""Estimation from whole records: `fit`, its intervals and its result."""
