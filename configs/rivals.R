# Two methods in R, for r_method.yaml. They need the survival package, which comes with R.
library(survival)

# Regression of min(T, tau), weighted by the inverse of each arm's censoring curve
# (Tian, Zhao and Wei, Biostatistics, 2014). It predicts, so every interval works with it.
ipcw <- function(data, tau, covariates) {
  data$capped <- pmin(data$time, tau)
  data$weight <- 0
  for (arm in split(seq_len(nrow(data)), data$treatment)) {
    part <- data[arm, ]
    uncensored <- survfit(Surv(time, 1 - event) ~ 1, part)
    just_before <- stepfun(uncensored$time, c(1, uncensored$surv), right = TRUE)
    known <- part$event == 1 | part$time >= tau
    data$weight[arm] <- ifelse(known, 1 / just_before(part$capped), 0)
  }
  model <- lm(reformulate(c("treatment", covariates), "capped"), data, weights = weight)
  list(predict = function(newdata) predict(model, newdata))
}

# The difference of the areas under the arms' Kaplan-Meier curves, A minus B, for `interval: own`.
survfit_difference <- function(data, tau) {
  arms <- summary(survfit(Surv(time, event) ~ treatment, data), rmean = tau)$table
  list(estimate = arms[1, "rmean"] - arms[2, "rmean"], se = sqrt(sum(arms[, "se(rmean)"]^2)))
}
