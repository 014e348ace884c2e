# Writes clmm.json, with ordinal mixed fits, and ranef.json, with lme4's conditional modes and sds.
library(ordinal)
case <- function(formula, data, rows, link, points) {
  # clmm calls loglog what clm and polr call cloglog.
  theirs <- if (link == "cloglog") "loglog" else link
  model <- clmm(as.formula(formula), get(data)[seq_len(rows), ], link = theirs, nAGQ = points)
  list(
    formula = formula, data = data, rows = rows, link = link, points = points, aic = AIC(model),
    estimates = sort(unname(coef(model))), errors = sort(unname(coef(summary(model))[, 2])),
    sds = I(sort(unname(unlist(lapply(VarCorr(model), attr, "stddev")))))
  )
}
cases <- list(
  case("rating ~ temp + contact + (1 | judge)", "wine", 72, "logit", 25),
  case("rating ~ temp + contact + (1 | judge)", "wine", 72, "probit", 1),
  case("rating ~ temp + contact + (1 | judge)", "wine", 72, "cloglog", 10),
  case("SURENESS ~ PROD + (1 | RESP) + (1 | PRODID)", "soup", 600, "logit", 1),
  case("SURENESS ~ PROD + (PROD | RESP)", "soup", 900, "logit", 1)
)
jsonlite::write_json(cases, "clmm.json", digits = 8, auto_unbox = TRUE)

herds <- transform(lme4::cbpp, period = as.numeric(period))
model <- lme4::glmer(cbind(incidence, size - incidence) ~ period + (period | herd), herds, binomial)
effects <- as.data.frame(lme4::ranef(model))
jsonlite::write_json(as.list(effects[c("condval", "condsd")]), "ranef.json", digits = 8)
