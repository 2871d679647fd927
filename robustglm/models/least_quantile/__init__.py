"""Minimax fits, least median of squares and least median of deviance."""
