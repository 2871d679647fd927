# Called by inference.py: glmrob on each sample. A failed fit is NA and counts as a miss.
library(robustbase)
args <- commandArgs(trailingOnly = TRUE)
draws <- as.integer(args[4])
all <- as.data.frame(matrix(readBin(args[1], "double", draws * 200 * 3), ncol = 3))
names(all) <- c("x1", "x2", "y")
family <- switch(args[3], Gamma = Gamma(link = "log"), get(args[3])())
formula <- if (args[3] == "binomial") cbind(y, 20 - y) ~ x1 + x2 else y ~ x1 + x2
set.seed(1)
one <- function(rows, weights) {
  tryCatch({
    fit <- suppressWarnings(glmrob(formula, family, rows, method = "Mqle", weights.on.x = weights))
    c(coef(fit), sqrt(diag(vcov(fit))))
  }, error = function(e) rep(NA, 6))
}
fits <- t(sapply(seq_len(draws), function(k) {
  rows <- all[(k - 1) * 200 + 1:200, ]
  c(one(rows, "none"), one(rows, "covMcd"))
}))
write.csv(fits, args[2], row.names = FALSE)
