"""A case file that builds at once, for the tests of a command's own process."""

CASE = """
mesh = { box = [[0, 1]], cells = [4] }
time = { end = 10, step = 1 }
parameters.q = { median = 1, log_std = 0.5 }
materials.rod = { conductivity = 1, heat_capacity = 1, source = "q" }
initial.mean = 0
reduction = { training = 4, validation = 4 }
sensors.T = { at = [0.5], noise = 0.1 }
"""
