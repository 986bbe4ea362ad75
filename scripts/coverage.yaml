name: coverage
description: The coverage of each estimand's interval, in trials of 300 patients
seed: 33
replications: 5000
n_train: 300
n_test: 1
covariates: [{names: [site], distribution: bernoulli, probability: 0.4}]
treatment: {effect: log(0.7)}
settings:
  - name: plain
    event: {median: 12, shape: 1.3}
    censoring: {rate: 0.01}
    accrual: {duration: 12}
    cutoff: {time: 30}
  - name: competing
    event: {median: 12, shape: 1.3}
    competing: {rate: 0.02}
    censoring: {rate: 0.01}
    censoring_b: {rate: 0.03}
    follow_up: 24
tau: {values: [18]}
methods:
  - {name: difference, method: kaplan_meier, interval: kaplan_meier}
  - {name: permutation, method: kaplan_meier, interval: permutation, interval_params: {n_resamples: 199}}
  - {name: ratio, method: kaplan_meier, interval: kaplan_meier, estimand: log_rmst_ratio}
  - {name: survival, method: kaplan_meier, interval: kaplan_meier, estimand: survival_difference}
  - {name: hazard ratio, method: logrank, estimand: log_hazard_ratio}
  - name: stratified ratio
    method: kaplan_meier
    params: {strata: [site]}
    interval: kaplan_meier
    estimand: log_rmst_ratio
  - {name: stratified hazard ratio, method: logrank, params: {strata: [site]}, estimand: log_hazard_ratio}
