"""The saved form of models and results, and its migrations."""
