name: coverage_confounded
description: The coverage of the adjusted intervals, in cohorts of 300 where the sicker get arm B
seed: 33
replications: 5000
n_train: 300
n_test: 1
covariates:
  - {names: [severity], distribution: normal}
  - {names: [comorbidity], distribution: bernoulli, probability: 0.3}
effects: {severity: 0.7, comorbidity: 0.5}
treatment: {effect: log(0.7), confounding: {severity: 0.7, comorbidity: 0.5}}
settings: [{event: {median: 12, shape: 1.3}, censoring: {rate: 0.02}, follow_up: 24}]
tau: {values: [18]}
methods:
  - {name: doubly robust ratio, method: gee, interval: doubly_robust, estimand: log_rmst_ratio}
  - {name: adjusted hazard ratio, method: cox, interval: own, estimand: log_hazard_ratio}
