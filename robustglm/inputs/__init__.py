"""From frames, formulas and options to checked arrays."""
