"""The error budget: what the mesh and the step add to an interval, and how much of it each source gives."""
