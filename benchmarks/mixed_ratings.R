# Prints the seconds and log-likelihood of clmm's fit, then its estimates, errors and sds, sorted.
suppressMessages(library(ordinal))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1], stringsAsFactors = TRUE)
data$rating <- ordered(data$rating)
for (name in unlist(lapply(lme4::findbars(as.formula(arguments[2])), function(bar) all.vars(bar[[3]])))) {
  data[[name]] <- factor(data[[name]])
}
seconds <- system.time(
  model <- suppressWarnings(clmm(as.formula(arguments[2]), data, nAGQ = as.integer(arguments[3])))
)[["elapsed"]]
errors <- tryCatch(coef(summary(model))[, 2], error = function(e) NaN * coef(model))
sds <- unlist(lapply(VarCorr(model), attr, "stddev"))
for (values in list(c(seconds, logLik(model)), sort(coef(model)), sort(errors), sort(sds))) {
  cat(format(values, digits = 10), "\n")
}
