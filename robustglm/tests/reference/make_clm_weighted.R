# Writes clm_weighted.json: R's ordinal::clm on the Bordeaux table with fixed weights.
# From the project's root: Rscript robustglm/tests/reference/make_clm_weighted.R
library(ordinal)
wine <- read.csv("datasets/bordeaux.csv")
wine$quality <- factor(wine$quality, c("Poor", "Average", "Good"), ordered = TRUE)
weights <- 7 / (3 + seq(0.5, 17, by = 0.5))
numbers <- function(x) paste0("[", paste(format(x, digits = 12), collapse = ", "), "]")
entries <- sapply(c("logit", "probit", "cloglog", "loglog", "cauchit"), function(link) {
  fit <- suppressWarnings(clm(quality ~ scale(rain) + scale(sunshine), data = wine, weights = weights, link = link, gradTol = 1e-10))
  sprintf('{"distr": "%s", "llf": %.12f, "params": %s}', link, fit$logLik, numbers(c(fit$beta, fit$alpha)))
})
writeLines(c("[", paste(entries, collapse = ",\n"), "]"), "robustglm/tests/reference/clm_weighted.json")
