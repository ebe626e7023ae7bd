"""Reduced bases, reduced models and their error."""
