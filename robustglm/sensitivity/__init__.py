"""What the estimates rest on: single rows, extreme predictors and the choice of estimator."""
