"""M-estimation for generalised linear models."""
