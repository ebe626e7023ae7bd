"""Saving a tracker, and going on from what was saved."""
