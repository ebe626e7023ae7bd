"""Case, mesh, logger, model and run files."""
