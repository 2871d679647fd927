# Called by peers.py. Prints seconds, the objective and peak megabytes.
suppressMessages({library(MASS); library(robustbase); library(ordinal)})
args <- commandArgs(trailingOnly = TRUE)
size <- as.integer(args[3:5])
n <- size[1]; p <- size[2]; q <- size[3]
table <- matrix(readBin(args[2], "double", n * p), n)
y <- table[, 1]
x <- table[, -1, drop = FALSE]
qth <- function(coefficients) sort(abs(y - cbind(1, x) %*% coefficients))[q]
trimmed <- function(coefficients) sum(sort((y - cbind(1, x) %*% coefficients)^2)[1:q])
ordinal <- function(weights) -clm(factor(y) ~ x, weights = weights)$logLik
frame <- data.frame(y, x)
robust <- function(fit) { summary(fit); NaN }
jobs <- list(
  Gaussian = function() robust(lmrob(y ~ ., frame)),
  Poisson = function() robust(glmrob(y ~ ., poisson, frame)),
  Gamma = function() robust(glmrob(y ~ ., Gamma("log"), frame)),
  Binomial = function() robust(glmrob(y ~ ., binomial, frame)),
  lmrob_panel = function() {
    level <- factor(x[, -ncol(x)] %*% seq_len(ncol(x) - 1))
    robust(suppressWarnings(lmrob(y ~ x[, ncol(x)] + level)))
  },
  lqs = function() qth(coef(lqs(x, y, method = "lqs", quantile = q))),
  lqs_exact = function() qth(coef(lqs(x, y, method = "lqs", quantile = q, nsamp = "exact"))),
  ltsReg = function() qth(ltsReg(x, y, mcd = FALSE)$raw.coefficients),
  ltsReg_sum = function() trimmed(ltsReg(x, y, mcd = FALSE)$raw.coefficients),
  clm = function() ordinal(rep(1, n)),
  wml = function() ordinal((ncol(x) + 3) / (covMcd(x, alpha = 0.75)$mah + 3))
)
set.seed(1)
before <- sum(gc(reset = TRUE)[, 2])
seconds <- system.time(objective <- jobs[[args[1]]]())[["elapsed"]]
memory <- sum(gc()[, 6]) - before
if (seconds < 0.2) {
  # The first calls load and compile code.
  jobs[[args[1]]]()
  count <- ceiling(0.2 / max(seconds, 0.01))
  spell <- function() system.time(for (k in seq_len(count)) jobs[[args[1]]]())[["elapsed"]] / count
  seconds <- min(replicate(5, spell()))
}
cat(seconds, format(objective, digits = 12), memory)
