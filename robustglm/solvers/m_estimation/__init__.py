"""The estimating equation of a robust GLM, its root and its variance."""
