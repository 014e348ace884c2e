# Writes subgroups.json: hormone therapy and recurrence in survival::gbsg, within subgroups.
library(marginaleffects)
data <- survival::gbsg
results <- list()
for (by in c("meno", "grade")) {
  data$subgroup <- factor(data[[by]])
  model <- glm(status ~ hormon * subgroup + age + size, binomial, data)
  for (scale in c("difference", "ratio")) {
    comparison <- if (scale == "ratio") "lnratioavg" else "differenceavg"
    effects <- avg_comparisons(model, variables = "hormon", by = "subgroup", comparison = comparison)
    effects <- effects[order(effects$subgroup), ]
    second <- avg_comparisons(
      model, variables = "hormon", by = "subgroup", comparison = comparison, hypothesis = ~reference
    )
    wald <- drop(second$estimate %*% solve(vcov(second), second$estimate))
    shown <- if (scale == "ratio") exp else identity
    results[[by]][[scale]] <- list(
      estimate = shown(effects$estimate), low = shown(effects$conf.low),
      high = shown(effects$conf.high), pvalue = pchisq(wald, nrow(second), lower.tail = FALSE)
    )
  }
}
jsonlite::write_json(results, "subgroups.json", digits = 8, auto_unbox = TRUE)
