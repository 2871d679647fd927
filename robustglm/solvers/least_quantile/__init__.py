"""The least q-th deviance: a search, and a proof that nothing is better."""
