"""The case file: its tables, its expressions, and how it is read.

The docstrings of the tables and their keys are the manual's page on the case file, which `make reference` writes. They
are Markdown, with links from the repository's root. A table's keys are listed after its first example.
"""
