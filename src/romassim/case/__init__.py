"""The case file: its tables, its expressions, and how it is read."""
