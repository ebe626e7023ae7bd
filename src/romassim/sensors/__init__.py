"""What a sensor measures, and where to put it."""
