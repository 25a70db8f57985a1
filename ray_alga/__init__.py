"""Constrained optimisation of expensive simulations, on Ray."""
