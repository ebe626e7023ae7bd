"""Logger files, mesh files, exports, and romassim's own stored formats."""
