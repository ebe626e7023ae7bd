"""Innovation tests, scores and identifiability."""
