"""Matrices or CasADi functions in, numbers and an honest status out. Knows nothing of control."""
