"""Data assimilation on reduced-order models."""
