# Seconds for simulated trials, without R's start: Rscript trials.R FUNCTION TRIALS [NUMBER...]
seconds <- function(work) system.time(work)[["elapsed"]]

# An unadjusted test of the RMST, in the design of configs/proportional.yaml.
survfit_loop <- function(trials, n) {
  library(survival)
  arm <- rep(0:1, n / 2)
  seconds(replicate(trials, {
    death <- rexp(n, log(2) / 12 * 0.7^arm)
    end <- pmin(rexp(n, 0.001), 36 - runif(n, 0, 18))
    means <- summary(survfit(Surv(pmin(death, end), death <= end) ~ arm), rmean = 18)$table
    pnorm(diff(means[, "rmean"]) / sqrt(sum(means[, "se(rmean)"]^2)), lower.tail = FALSE)
  }))
}

# The log-rank test in the design of configs/three_looks.yaml, at these numbers of events.
rpact_trials <- function(trials, ...) {
  suppressPackageStartupMessages(library(rpact))
  events <- c(...)
  design <- if (length(events) == 1) getDesignGroupSequential(kMax = 1) else
    getDesignGroupSequential(informationRates = events / max(events), typeOfDesign = "asOF")
  seconds(getSimulationSurvival(
    design, median2 = 12, hazardRatio = 0.75, directionUpper = FALSE, accrualTime = c(0, 24),
    maxNumberOfSubjects = 700, plannedEvents = events, dropoutRate1 = 0.05, dropoutRate2 = 0.05,
    dropoutTime = 12, maxNumberOfIterations = trials))
}

arguments <- commandArgs(TRUE)
set.seed(1)
has_peer <- requireNamespace(if (arguments[1] == "rpact_trials") "rpact" else "survival", quietly = TRUE)
cat(if (has_peer) do.call(arguments[1], as.list(as.numeric(arguments[-1]))) else NaN)
