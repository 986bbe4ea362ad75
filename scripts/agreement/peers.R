# Fits coxph and survreg to each table in a folder. Usage: Rscript peers.R FOLDER
library(survival)

unless_warned <- function(fitting) {
  tryCatch({
    fit <- fitting
    terms <- names(which(!is.na(coef(fit))))
    list(term = terms, estimate = unname(coef(fit)[terms]), se = unname(sqrt(diag(vcov(fit)))[terms]))
  }, warning = function(w) NULL, error = function(e) NULL)
}

for (path in Sys.glob(file.path(commandArgs(TRUE), "*.csv"))) {
  data <- read.csv(path)
  fits <- list(cox = unless_warned(coxph(Surv(time, event) ~ ., data)),
               lognormal = unless_warned(survreg(Surv(time, event) ~ ., data, dist = "lognormal")))
  jsonlite::write_json(fits, sub("csv$", "json", path), digits = NA, null = "null")
}
