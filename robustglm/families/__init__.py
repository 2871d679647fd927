"""What the estimators need from a GLM family and link: deviances, slabs and distributions."""
