# Held-out RMSTs of the peers in R: Rscript peers.R TABLE TAU OUT PEER...
# Without arguments, it prints the peers that are installed.
needs <- c(coxph = "survival", survreg = "survival", glmnet_ridge = "glmnet",
           ranger_survival = "ranger", aorsf = "aorsf")
arguments <- commandArgs(trailingOnly = TRUE)
if (!length(arguments)) {
  cat(names(needs)[vapply(needs, function(name) nzchar(system.file(package = name)), TRUE)])
  quit()
}
suppressPackageStartupMessages(library(survival))
table <- read.csv(arguments[1])
tau <- as.numeric(arguments[2])
for (name in grep("^fac_", names(table))) table[[name]] <- factor(table[[name]])
covariates <- table[grep("^(num|fac)_", names(table))]
x <- model.matrix(~ ., covariates)[, -1, drop = FALSE]
y <- Surv(table$time, table$event)

# `curves` has a row for each subject, and a column for each time.
area <- function(times, curves) {
  before <- times < tau
  drop(cbind(1, curves[, before, drop = FALSE]) %*% diff(c(0, times[before], tau)))
}

from_risk <- function(risk, train) {
  risk <- risk - mean(risk[train])
  fit <- coxph(y ~ risk, data.frame(y = y, risk = risk)[train, ], init = 1, iter.max = 0)
  base <- survfit(fit, data.frame(risk = 0), se.fit = FALSE)
  area(base$time, exp(-outer(exp(risk[!train]), base$cumhaz)))
}

estimated <- function(fit) replace(coef(fit), is.na(coef(fit)), 0)

peers <- list(
  coxph = function(train) from_risk(drop(x %*% estimated(coxph(y[train] ~ x[train, ]))), train),
  survreg = function(train) {
    fit <- survreg(y[train] ~ x[train, ], dist = "lognormal")
    mu <- drop(cbind(1, x[!train, , drop = FALSE]) %*% estimated(fit))
    z <- (log(tau) - mu) / fit$scale
    exp(mu + fit$scale^2 / 2 + pnorm(z - fit$scale, log.p = TRUE)) + tau * pnorm(-z)
  },
  glmnet_ridge = function(train) {
    fit <- glmnet::cv.glmnet(x[train, ], y[train], family = "cox", alpha = 0, nfolds = 5)
    from_risk(drop(predict(fit, x, s = "lambda.min")), train)
  },
  ranger_survival = function(train) {
    time <- table$time[train]
    grid <- unique(quantile(time, 1:100 / 100, type = 1))
    rounded <- grid[findInterval(time, grid, left.open = TRUE) + 1]
    fit <- ranger::ranger(x = covariates[train, ], y = Surv(rounded, table$event[train]),
                          num.trees = 200, min.node.size = 15, oob.error = FALSE, num.threads = 1)
    curves <- predict(fit, covariates[!train, ], num.threads = 1)
    area(curves$unique.death.times, curves$survival)
  },
  aorsf = function(train) {
    data <- cbind(table[c("time", "event")], covariates)
    fit <- aorsf::orsf(data[train, ], Surv(time, event) ~ ., n_thread = 1)
    times <- sort(unique(data$time[train & data$time < tau]))
    area(times, predict(fit, data[!train, ], pred_type = "surv", pred_horizon = times))
  }
)

# A peer's column is its predictions, then its CPU seconds and its number of warnings.
held_out <- function(name) {
  loadNamespace(needs[[name]])
  set.seed(1)
  predicted <- rep(NA_real_, nrow(table))
  warned <- 0
  count <- function(warning) {
    warned <<- warned + 1
    invokeRestart("muffleWarning")
  }
  spent <- system.time(gcFirst = FALSE, for (fold in unique(table$fold)) {
    train <- table$fold != fold
    try(withCallingHandlers(predicted[!train] <- peers[[name]](train), warning = count))
  })
  c(predicted, spent[["user.self"]], warned)
}
write.csv(sapply(arguments[-(1:3)], held_out), arguments[3], row.names = FALSE)
