"""A filter's steps and cycles on a small linear model, in compiled code. Python's calls would take most of the time."""
