"""The offline stage: from a case, matrices or snapshots to a model."""
