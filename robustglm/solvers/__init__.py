"""Numerical work on plain arrays. All compiled code lives here."""
