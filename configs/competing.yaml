# Made up. Times are years. Estimates are tau minus the time lost to relapse.
name: competing
description: Relapse, with death without relapse as a competing event that arm B makes more common
seed: 2024
replications: 500
n_train: 600
n_test: 1000

covariates:
  - {names: [age], distribution: normal, mean: 65, sd: 9}
  - {names: [advanced], distribution: bernoulli, probability: 0.4}
  - {names: [marker], distribution: normal}
  - {names: [noise1, noise2], distribution: normal}

# Log hazard ratios of relapse.
effects:
  (age - 65)/10: 0.2
  advanced: 0.8
  marker: 0.5

treatment:
  effect: log(0.7)

settings:
  - name: base
    event: {rate: 0.12, shape: 1.2}
    competing: {rate: 0.08, effects: {(age - 65)/10: 0.7, advanced: 0.3, treatment: 0.6}}
    censoring: {rate: 0.03}
    accrual: {duration: 4}
    cutoff: {time: 8}

tau:
  values: [5]

methods:
  - {name: aalen_johansen, method: kaplan_meier, interval: kaplan_meier}
  - {name: gee_dr, method: gee, interval: doubly_robust}
  - conditional_forest
  - cox
