"""Innovation tests, quality control, scores against a truth, and identifiability."""
