# Writes emmeans.json: effects at chosen values and by group, from R's emmeans.
# From the project's root: Rscript robustglm/tests/reference/make_emmeans.R
library(emmeans)
read <- function(name) read.csv(paste0("datasets/", name, ".csv"), stringsAsFactors = TRUE)
tight <- glm.control(epsilon = 1e-14, maxit = 100)
# The columns that identify a row, then the estimate and its standard error.
rows <- function(grid) {
  table <- as.data.frame(summary(grid, infer = FALSE))
  last <- which(names(table) == "SE")
  setNames(table[seq_len(last)], c(names(table)[seq_len(last - 2)], "effect", "se"))
}
# emtrends takes forward differences. Shorter steps than these lose its errors to rounding.
found <- list()

epilepsy <- read("epilepsy")
ages <- list(Age = c(20, 35))
linear <- lm(Ysum ~ Trt * (Age + I(Age^2)) + Base, epilepsy)
found$linear_slopes <- rows(emtrends(linear, ~ Age * Trt, "Age", at = ages, delta.var = 1e-6))
found$linear_contrasts <- rows(contrast(emmeans(linear, ~ Trt | Age, at = ages), "trt.vs.ctrl"))

# The slope at each age is averaged over the two arms, by their shares of the rows.
counts <- glm(Ysum ~ Trt * Age + log(Base), poisson, epilepsy, control = tight)
values <- list(Age = c(20, 35), Base = c(10, 40))
slopes <- emtrends(counts, ~ Age * Base * Trt, "Base", at = values, regrid = "response", delta.var = 5e-4)
shares <- as.vector(table(epilepsy$Trt))
found$poisson_slopes <- rows(emmeans(slopes, ~ Age * Base, weights = shares))

# Within each Eth, the contrast of Sex is averaged over that group's own shares of Lrn.
quine <- read("quine")
absences <- glm(Days ~ Eth * Sex + Lrn, poisson, quine, control = tight)
found$poisson_groups <- do.call(rbind, lapply(levels(quine$Eth), function(group) {
  grid <- regrid(ref_grid(absences, at = list(Eth = group)))
  shares <- as.vector(table(quine$Lrn[quine$Eth == group]))
  rows(contrast(emmeans(grid, ~ Sex | Eth, weights = shares), "trt.vs.ctrl"))
}))

menarche <- read("menarche")
logit <- glm(cbind(success, failure) ~ Age, binomial, menarche, control = tight)
found$binomial_slopes <- rows(
  emtrends(logit, ~Age, "Age", at = list(Age = c(11, 13)), regrid = "response", delta.var = 1e-5)
)

housing <- read("housing")
housing$Sat <- factor(housing$Sat, c("Low", "Medium", "High"), ordered = TRUE)
ordinal <- ordinal::clm(Sat ~ Infl * Cont + Type, data = housing, weights = Freq, gradTol = 1e-10)
shares <- as.vector(tapply(housing$Freq, housing$Type, sum))
means <- emmeans(ordinal, ~ Cont | Infl * Sat, mode = "prob", weights = shares)
found$ordinal_contrasts <- rows(contrast(means, "trt.vs.ctrl"))

jsonlite::write_json(found, "robustglm/tests/reference/emmeans.json", digits = 10, pretty = TRUE)
cat("emmeans", format(packageVersion("emmeans")), "\n")
