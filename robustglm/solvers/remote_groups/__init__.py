"""Derived columns, remote groups, and whether those contradict a fit."""
