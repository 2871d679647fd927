"""The plots, from plain values. matplotlib is imported when the first one is drawn."""
