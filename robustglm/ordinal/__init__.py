"""Weighted maximum likelihood for cumulative-link models."""
