# Writes formulas.json, from this folder:
#   (cd ../.. && python -m tests.formulas.grammar 150) | Rscript formulas.R
library(splines)

idioms <- c(
  'cbind(y, n - y) ~ I(a + b)',
  'cbind(y, n - y) ~ I(x > 4 & a)',
  'cbind(y, n - y) ~ I(x > 8 | !a)',
  'cbind(y, n - y) ~ I(x > 2 & k == "b")',
  'cbind(y, n - y) ~ x + I(k %in% c("a", "c"))',
  'cbind(y, n - y) ~ k:poly(x, 2)',
  'cbind(y, n - y) ~ poly(x, 2, raw = TRUE)',
  'cbind(y, n - y) ~ bs(x, df = 4) + w',
  'cbind(y, n - y) ~ ns(x, df = 3)',
  'cbind(y, n - y) ~ log(x, 10)',
  'cbind(y, n - y) ~ x + ifelse(is.na(w), 0, w)',
  'cbind(y, n - y) ~ cut(x, c(1, 5, 9, 20))',
  'cbind(y, n - y) ~ x + as.numeric(a) + relevel(factor(k), ref = "b")',
  'cbind(y, n - y) ~ I(pmax(x - 6, 0)) + I((x - mean(x))^2)',
  'factor(a) ~ x',
  'y + n > 30 ~ x'
)

measure <- function(formula, data) {
  fit <- tryCatch(
    glm(as.formula(formula), binomial, data, control = list(epsilon = 1e-12, maxit = 100)),
    error = function(e) NULL, warning = function(w) NULL
  )
  # Under separation R keeps the degrees of freedom that logitgof sets aside.
  if (is.null(fit) || min(fitted(fit), 1 - fitted(fit)) < 1e-7) return(NULL)
  jsonlite::toJSON(auto_unbox = TRUE, digits = 10, list(
    formula = formula, pearson = sum(residuals(fit, "pearson")^2), df = fit$df.residual,
    rows = length(fitted(fit))
  ))
}

listing <- function(formulas, file) {
  data <- read.csv(file, na.strings = "")
  for (name in c("a", "b")) data[[name]] <- as.logical(data[[name]])
  lines <- unlist(lapply(formulas, measure, data))
  sprintf('"%s": [\n%s\n]', file, paste(lines, collapse = ",\n"))
}

random <- readLines(file("stdin"))
parts <- c(listing(idioms, "formulas.csv"), listing(random, "mixed.csv"))
writeLines(sprintf("{%s}", paste(parts, collapse = ",\n")), "formulas.json")
