"""What the linear solvers of large meshes use: a kept Cholesky factor, and their own earlier solutions."""
