"""Reduce a model that another code has assembled: here an L-shaped plate from scikit-fem."""

import numpy as np
from skfem import Basis, ElementTriP1, MeshTri
from skfem.models.poisson import laplace, mass, unit_load

import romassim as ra

space = Basis(MeshTri.init_lshaped().refined(3), ElementTriP1())
left = space.with_elements(lambda x: x[0] < 0)
right = space.with_elements(lambda x: x[0] > 0)

# The rim is held at 0, and romassim wants such unknowns eliminated.
free = space.complement_dofs(space.get_dofs())
block = np.ix_(free, free)
sensor_points = np.array([[-0.5, 0.5], [-0.5, -0.5], [0.5, -0.5]])

# M u′ + (k_left A_left + k_right A_right) u = (10 + 5 sin 6t) f: each key is the coefficient of its array.
model = ra.build_from_matrices(
    mass=mass.assemble(space)[block],
    stiffness={"k_left": laplace.assemble(left)[block], "k_right": laplace.assemble(right)[block]},
    load={"10 + 5 * sin(6 * t)": unit_load.assemble(space)[free]},
    time={"step": 0.02, "end": 1},
    parameters={"k_left": ra.LogNormal(0.5, 0.4), "k_right": ra.LogNormal(0.5, 0.4)},
    sensors=space.probes(sensor_points.T).tocsr()[:, free],
    noise=0.01,
)
model.save("l-shape.nc")
print(model)

true = {"k_left": 0.35, "k_right": 0.8}
truth = ra.simulate(model, true)
run = ra.assimilate(model, truth.log)
estimates = ra.summary(run)["parameters"]
for name, found in estimates.items():
    print(f"{name} = {found['estimate']:.3f} ({found['lower']:.3f} to {found['upper']:.3f}), truly {true[name]}")

# The field comes back in the order of the matrices' unknowns.
temperature = space.zeros()
temperature[free] = ra.field(run)["mean"].values
print(f"The hottest node is at {space.doflocs[:, temperature.argmax()]}.")

assert all(abs(estimates[name]["estimate"] / true[name] - 1) < 0.02 for name in true)
