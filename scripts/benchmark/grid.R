# Prints the seconds that SimDesign takes for every STEP-th design of large_grid.yaml, with the same
# two tests, scaled to all the designs. R's start is not counted: Rscript grid.R STEP
if (!requireNamespace("SimDesign", quietly = TRUE)) {
  cat(NaN)
  quit()
}
library(SimDesign)
library(survival)

all_designs <- createDesign(n = seq(60, 240, 20), effect = -(0:9) / 10, median = seq(9, 21, 3),
                            drop_out = c(0.005, 0.01, 0.02, 0.04))
designs <- all_designs[seq(1, nrow(all_designs), as.integer(commandArgs(TRUE))), ]

generate <- function(condition, fixed_objects) with(condition, {
  arm <- rep(0:1, n / 2)
  death <- rexp(n, log(2) / median * exp(effect * arm))
  end <- pmin(rexp(n, drop_out), 36 - runif(n, 0, 12))
  data.frame(arm, time = pmin(death, end), event = death <= end)
})

analyse <- function(condition, dat, fixed_objects) {
  means <- summary(survfit(Surv(time, event) ~ arm, dat), rmean = 18)$table
  z <- unname(diff(means[, "rmean"])) / sqrt(sum(means[, "se(rmean)"]^2))
  c(rmst = 2 * pnorm(-abs(z)), logrank = survdiff(Surv(time, event) ~ arm, dat)$pvalue)
}

summarise <- function(condition, results, fixed_objects) EDR(results, alpha = 0.05)

set.seed(1)
seconds <- system.time(runSimulation(designs, 20, generate, analyse, summarise, save = FALSE,
                                     progress = FALSE, verbose = FALSE))[["elapsed"]]
cat(seconds * nrow(all_designs) / nrow(designs))
