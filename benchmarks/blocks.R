# coin's exact test within blocks, for each CSV file that is named: its seconds and p-value.
suppressMessages(library(coin))
invisible(oneway_test(extra ~ group | ID, sleep, distribution = "exact"))  # Warm up.
for (path in commandArgs(TRUE)) {
  data <- transform(read.csv(path), g = factor(g), block = factor(block))
  seconds <- Inf
  for (run in 1:3) seconds <- min(seconds, system.time(
    p <- pvalue(oneway_test(y ~ g | block, data, distribution = "exact"))
  )[["elapsed"]])
  cat(seconds, p, "\n")
}
