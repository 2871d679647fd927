"""Covariances, tests, predictions and marginal effects."""
