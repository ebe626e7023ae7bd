"""Stage 3: from the time columns to an ordered index."""
