# Writes trend.json: coin's exact stratified test of trend, on a made-up bioassay.
library(coin)
table <- data.frame(
  sex = rep(c("f", "m"), each = 4), dose = c(0, 1, 3, 10), tumors = c(0, 1, 1, 3, 2, 0, 3, 4),
  mice = c(50, 49, 50, 47, 50, 50, 48, 45)
)
mice <- table[rep(1:8, table$mice), ]
is_ill <- sequence(table$mice) <= mice$tumors
mice <- transform(mice, ill = factor(is_ill, c(TRUE, FALSE)), sex = factor(sex))
cases <- lapply(c("two.sided", "greater", "less"), function(alternative) {
  test <- independence_test(dose ~ ill | sex, mice, alternative = alternative, distribution = "exact")
  list(table = table, alternative = sub(".", "-", alternative, fixed = TRUE), pvalue = pvalue(test)[1])
})
jsonlite::write_json(cases, "trend.json", digits = 10, auto_unbox = TRUE, dataframe = "columns")
