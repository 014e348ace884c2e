# Writes pooling.json and imputed.csv. Run it in this folder.
suppressMessages({library(mice); library(rms); library(jsonlite)})
d <- read.csv("beyond_binomial.csv")[c("y", "x", "z", "g")]
d$g <- factor(d$g)
set.seed(1)
gappy <- d
gappy$x[runif(nrow(d)) < 0.3] <- NA
gappy$g[runif(nrow(d)) < 0.15] <- NA
imputed <- mice(gappy, m = 5, printFlag = FALSE)
long <- complete(imputed, "long")
write.csv(long[c(".imp", "y", "x", "z", "g")], "imputed.csv", row.names = FALSE)
whole <- with(imputed, glm(y ~ x + z + g, binomial))
pooled <- pool(whole)$pooled
tested <- D1(whole, with(imputed, glm(y ~ x + z, binomial)))$result
checked <- rms::validate(lrm(y ~ rcs(x, 4) + z * g, d, x = TRUE, y = TRUE), B = 5000)[, "index.corrected"]
write_json(list(
  estimate = pooled$estimate, std_error = sqrt(pooled$t), df = pooled$df, fmi = pooled$fmi,
  pvalue = summary(pool(whole))$p.value, d1_statistic = tested[1], d1_pvalue = tested[4],
  validate = list(auc = 0.5 + checked[["Dxy"]] / 2, brier_score = checked[["B"]], slope = checked[["Slope"]])
), "pooling.json", digits = 8, auto_unbox = TRUE, pretty = TRUE)
