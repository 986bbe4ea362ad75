# R's side of the benchmark: Rscript peers.R FUNCTION TABLE.csv [NUMBER...]
suppressPackageStartupMessages({
  library(survival); library(geepack); library(ranger)
})
has_cforest <- nzchar(system.file(package = "partykit"))

seconds <- function(work) {
  gc()
  start <- Sys.time()  # system.time counts whole milliseconds
  force(work)
  as.numeric(Sys.time() - start, units = "secs")
}
cpu_seconds <- function(work) sum(system.time(work)[c("user.self", "sys.self")])
fastest <- function(work, repeats) min(replicate(repeats, seconds(work())))

# The time for `wanted` trees, on the line through one tree and `grown`, so fixed costs count once.
scaled <- function(work, grown, wanted) {
  one <- fastest(function() work(1), 2)
  one + (seconds(work(grown)) - one) * (wanted - 1) / (grown - 1)
}

grow_ranger <- function(X, y, mtry, trees) {
  ranger(x = X, y = y, num.trees = trees, mtry = mtry, replace = FALSE, sample.fraction = 0.632,
         num.threads = 1, oob.error = FALSE, verbose = FALSE,
         respect.unordered.factors = if (is.data.frame(X)) "order" else "ignore")
}
grow_cforest <- function(X, y, mtry, trees) {
  partykit::cforest(y ~ ., cbind(X, y), ntree = trees, mtry = mtry)
}

covariates <- function(table) {
  X <- table[names(table) != "y"]
  is_category <- startsWith(names(X), "fac_")
  X[is_category] <- lapply(X[is_category], factor)
  X
}

# Answers each line of input, "fit" or "predict", with the CPU time that it took.
ranger_on_demand <- function(table, mtry) {
  X <- covariates(table)
  grow_ranger(X, table$y, mtry, 1)
  input <- file("stdin", "r")
  while (length(request <- readLines(input, 1))) {
    taken <- cpu_seconds({
      if (request == "fit") forest <- grow_ranger(X, table$y, mtry, 500)
      else predict(forest, X, num.threads = 1)
    })
    cat(taken, "\n")
    flush(stdout())
  }
}

# cforest grows about two seconds' worth of trees. It refuses a category of more than 30 levels.
cforest_fit <- function(table, mtry) {
  X <- covariates(table)
  if (!has_cforest || max(sapply(X, nlevels)) > 30) return(NaN)
  loadNamespace("partykit")
  conditional <- function(trees) grow_cforest(X, table$y, mtry, trees)
  scaled(conditional, max(3, min(30, ceiling(2 / seconds(conditional(1))))), 500)
}

cox <- function(table) {
  fastest(function() coxph(Surv(time, event) ~ ., table), if (nrow(table) > 1000) 3 else 10)
}

mebibytes <- function(field) {
  as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE))) / 1024
}

large <- function(table, mtry, trees) {
  X <- as.matrix(table[names(table) != "y"])
  on_linux <- file.exists("/proc/self/clear_refs")
  gc()
  if (on_linux) cat("5", file = "/proc/self/clear_refs")
  before <- if (on_linux) mebibytes("VmRSS")
  taken <- cpu_seconds(grow_ranger(X, table$y, mtry, trees))
  c(taken, if (on_linux) mebibytes("VmHWM") - before else NaN)
}

# One horizon is timed and counted five times. R is given the pseudo-values for nothing.
replication <- function(table, transition, cart_mtry, conditional_mtry) {
  X <- table[setdiff(names(table), c("y", "time", "event"))]
  both_arms <- rbind(transform(X, treatment = 0), transform(X, treatment = 1))
  scored <- rbind(both_arms, both_arms)  # as many rows as the test and the training set need
  held_out <- seq_len(nrow(X)) %% 5 == 0
  tuned <- function(grow, predictions, grown, chosen) {
    fold <- function(mtry) scaled(function(trees) {
      predictions(grow(X[!held_out, ], table$y[!held_out], mtry, trees), X[held_out, ])
    }, grown, 100)
    final <- function(trees) predictions(grow(X, table$y, chosen, trees), scored)
    5 * sum(sapply(c(2, 4, 8, 12, 16), fold)) + scaled(final, grown, 500)
  }
  cart <- tuned(grow_ranger, function(f, rows) predict(f, rows, num.threads = 1), 100, cart_mtry)
  conditional <- if (has_cforest) tuned(grow_cforest, predict, 12, conditional_mtry) else NaN
  gees <- seconds(for (link in c("identity", "log")) {
    start <- c(gaussian(link)$linkfun(mean(table$y)), rep(0, ncol(X)))
    geese.fit(cbind(1, as.matrix(X)), table$y, seq_len(nrow(X)), family = gaussian(link), b = start)
  })
  data <- table[names(table) != "y"]
  curves <- seconds({
    survfit(coxph(Surv(time, event) ~ ., data, model = TRUE), scored, se.fit = FALSE)
    predict(survreg(Surv(time, event) ~ ., data, dist = "lognormal"), scored)
    periods <- survSplit(Surv(time, event) ~ ., data, cut = transition, episode = "period")
    known <- model.matrix(~ x1 * x3 + x1 * x4 + x2 * x3 + x2 * x5 + x4 * x5 + x1 * x7 + x2 * x8 +
                            x3 * x9 + x6 + x10 + treatment:factor(period), periods)[, -1]
    basehaz(coxph(Surv(tstart, time, event) ~ known, periods, model = TRUE))
  })
  c(5 * cart, 5 * conditional, 5 * gees + curves)
}

arguments <- commandArgs(TRUE)
if (arguments[1] == "versions") {
  packages <- c("ranger", if (has_cforest) "partykit", "geepack", "survival")
  cat("R", format(getRversion()), paste(packages, sapply(lapply(packages, packageVersion), format)))
} else {
  set.seed(1)
  cat(do.call(arguments[1], c(list(read.csv(arguments[2], na.strings = NULL)), as.numeric(arguments[-(1:2)]))))
}
