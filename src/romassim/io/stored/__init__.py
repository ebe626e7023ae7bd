"""The files that romassim writes and reads back: models, runs, saved trackers and checkpoints."""
