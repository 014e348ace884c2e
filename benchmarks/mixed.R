# The peers of benchmarks/mixed.py. Arguments: the task, a CSV file, and a formula.
suppressMessages({ library(lme4); library(splines); library(DHARMa) })
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[2], stringsAsFactors = TRUE, na.strings = "")
formula <- as.formula(arguments[3])
quietly <- function(x) suppressMessages(suppressWarnings(x))
fit <- function(rows) quietly(glmer(formula, rows, binomial))

if (arguments[1] == "fit") {
  invisible(glmer(cbind(incidence, size - incidence) ~ 1 + (1 | herd), cbpp, binomial))  # Warm up.
  least <- function(job) min(replicate(3, system.time(job())[["elapsed"]]))
  model <- fit(data)
  fitting <- least(function() fit(data))
  checking <- least(function() quietly({
    residuals <- simulateResiduals(model)
    testUniformity(residuals, plot = FALSE)
    testDispersion(residuals, plot = FALSE)
    testOutliers(residuals, plot = FALSE)
  }))
  spreads <- as.data.frame(VarCorr(model))
  cat(c(fitting, checking, AIC(model)), "\n")
  for (values in list(fixef(model), sqrt(diag(as.matrix(quietly(vcov(model))))), spreads$sdcor[is.na(spreads$var2)]))
    cat(format(sort(values), digits = 10), "\n")
} else {
  # DHARMa counts as rejecting if any of seven tests does.
  for (rows in split(data, data$replicate)) {
    residuals <- quietly(simulateResiduals(fit(rows)))
    grouped <- recalculateResiduals(residuals, group = rows$g)
    tests <- quietly(list(
      testUniformity(residuals, plot = FALSE), testDispersion(residuals, plot = FALSE),
      testUniformity(grouped, plot = FALSE), testDispersion(grouped, plot = FALSE),
      testQuantiles(residuals, plot = FALSE), testQuantiles(residuals, rows$x, plot = FALSE),
      testQuantiles(residuals, rows$a, plot = FALSE)))
    cat(1 * any(sapply(tests, function(test) test$p.value) <= 0.05, na.rm = TRUE), "")
  }
}
