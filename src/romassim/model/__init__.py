"""A built model, and its view as a `StateSpace`."""
