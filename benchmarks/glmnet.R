# cv.glmnet's ridge for each line of names.txt in the given folder: its seconds and held-out loss.
suppressMessages(library(glmnet))
folder <- commandArgs(TRUE)[1]
invisible(cv.glmnet(matrix(rnorm(200), 100), rep(0:1, 50), family = "binomial"))  # Warm up.
for (name in readLines(file.path(folder, "names.txt"))) {
  data <- read.csv(file.path(folder, paste0(name, ".csv")), stringsAsFactors = TRUE)
  x <- model.matrix(event ~ . - held_out, data)[, -1]
  held <- data$held_out == 1
  set.seed(1)
  seconds <- system.time(
    fit <- suppressWarnings(cv.glmnet(x[!held, ], data$event[!held], family = "binomial", alpha = 0))
  )[["elapsed"]]
  p <- predict(fit, x[held, ], s = "lambda.min", type = "response")
  cat(name, seconds, -mean(dbinom(data$event[held], 1, pmin(pmax(p, 1e-12), 1 - 1e-12), log = TRUE)), "\n")
}
