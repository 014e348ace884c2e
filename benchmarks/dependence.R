# DHARMa's test of each data set in a stack: its p-value, and the seconds that it took after the fit.
suppressMessages(library(DHARMa))
stack <- read.csv(commandArgs(TRUE)[1])
for (data in split(stack, stack$set)) {
  model <- glm(y ~ x + z, binomial, data)
  seconds <- system.time(gcFirst = FALSE, {
    residuals <- simulateResiduals(model)
    test <- if (is.null(data$day)) {
      testSpatialAutocorrelation(residuals, data$east, data$north, plot = FALSE)
    } else {
      testTemporalAutocorrelation(residuals, data$day, plot = FALSE)
    }
  })[["elapsed"]]
  cat(test$p.value, seconds, "\n")
}
