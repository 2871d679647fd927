"""Robust distances, weights and the leverage rule, for the rows of a model."""
