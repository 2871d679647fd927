"""What the four models share: input handling, common results behaviour and reports."""
