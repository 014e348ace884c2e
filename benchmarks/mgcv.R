# mgcv's additive model for each line of names.txt in the given folder: a smooth of every numeric
# covariate with four values or more, by REML. Prints its seconds, AIC and held-out log loss.
suppressMessages(library(mgcv))
folder <- commandArgs(TRUE)[1]
for (name in readLines(file.path(folder, "names.txt"))) {
  data <- read.csv(file.path(folder, paste0(name, ".csv")), stringsAsFactors = TRUE)
  fit <- function(rows) {
    terms <- sapply(setdiff(names(data), c("event", "held_out")), function(v) {
      values <- length(unique(rows[[v]]))
      if (is.numeric(rows[[v]]) && values >= 4) sprintf("s(%s, k = %d)", v, min(values, 10)) else v
    })
    gam(reformulate(terms, "event"), binomial, rows, method = "REML", drop.unused.levels = FALSE)
  }
  seconds <- system.time(whole <- fit(data))[["elapsed"]]
  held <- data[data$held_out == 1, ]
  p <- pmin(pmax(predict(fit(data[data$held_out == 0, ]), held, type = "response"), 1e-12), 1 - 1e-12)
  cat(name, seconds, AIC(whole), -mean(dbinom(held$event, 1, p, log = TRUE)), "\n")
}
