# Called by real_tables.py. Prints the default estimates, then their standard errors.
suppressMessages(library(robustbase))
args <- commandArgs(trailingOnly = TRUE)
data <- read.csv(args[1], header = FALSE)
set.seed(1)
fit <- try(suppressWarnings(switch(args[2],
  gaussian = lmrob(V1 ~ ., data, k.max = 2000, max.it = 500),
  Gamma = glmrob(V1 ~ ., Gamma("log"), data),
  glmrob(V1 ~ ., args[2], data)
)), silent = TRUE)
found <- !inherits(fit, "try-error") && fit$converged
cat(if (found) format(c(coef(fit), sqrt(diag(vcov(fit)))), digits = 12) else rep(NA, 2 * ncol(data)))
