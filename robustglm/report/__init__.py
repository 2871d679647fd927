"""Summaries and plots, from plain values."""
