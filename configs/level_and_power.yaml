# Made up. Times are months. The first setting gives each test's level, and the others its power.
name: level_and_power
description: The log-rank, Kaplan-Meier and doubly robust tests under proportional, delayed and crossing effects
seed: 2024
replications: 1000
n_train: 300
n_test: 10

covariates:
  - {names: [severity, noise], distribution: normal}
  - {names: [age], distribution: normal, mean: 62, sd: 10}
  - {names: [advanced], distribution: bernoulli, probability: 0.4}

effects:
  severity: 0.7
  (age - 62)/10: 0.3
  advanced: 0.6

treatment:
  allocation: fixed

# Given the covariates, arm B's hazard is arm A's times: 1; 0.7; 1 and from month 4 on 0.55; and
# 1.5 and from month 4 on 0.4.
settings:
  - name: no_effect
    event: {rate: 0.05}
    censoring: {rate: 0.005}
    accrual: {duration: 12}
    cutoff: {time: 36}
  - name: proportional
    event: {rate: 0.05}
    event_b: {rate: 0.035}
    censoring: {rate: 0.005}
    accrual: {duration: 12}
    cutoff: {time: 36}
  - name: delayed
    event: {rate: 0.05}
    event_b: {distribution: piecewise, hazards: {0: 0.05, 4: 0.0275}}
    censoring: {rate: 0.005}
    accrual: {duration: 12}
    cutoff: {time: 36}
  - name: crossing
    event: {rate: 0.05}
    event_b: {distribution: piecewise, hazards: {0: 0.075, 4: 0.02}}
    censoring: {rate: 0.005}
    accrual: {duration: 12}
    cutoff: {time: 36}

tau:
  values: [24]

test: {alpha: 0.025, alternative: b_longer}

# One cross-fit each: repeats steady a single trial's result, and hardly change a test's power.
methods:
  - logrank
  - {name: rmst, method: kaplan_meier, interval: kaplan_meier}
  - {name: gee_dr, method: gee, interval: doubly_robust, interval_params: {n_repeats: 1}}
  - name: forest_dr
    method: conditional_forest
    params: {n_estimators: 100, max_features: 3}
    interval: doubly_robust
    interval_params: {n_repeats: 1}
  - {name: ensemble_dr, method: ensemble, interval: doubly_robust, interval_params: {n_repeats: 1}}
