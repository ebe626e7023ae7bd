"""Methods that minimise a cost function."""
