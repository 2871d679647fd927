"""Branch and bound over boxes or rows; docs/proofs.md gives the argument."""
