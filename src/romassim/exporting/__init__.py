"""A model outside Python: one linear system, and a writer for each format."""
