"""Influence, breakdown and efficiency, written once for every model."""
