name: cohort
description: An observational cohort, to which confounding.py adds one shape of confounding at a time
seed: 2024
replications: 1000
n_train: 1000
n_test: 100

covariates:
  - {names: [x1, x2, x3], distribution: normal}
  - {names: [marker], distribution: lognormal}
  - {names: [frail], distribution: bernoulli, probability: 0.4}
  - {names: [stage], distribution: categorical, levels: {I: 0.3, II: 0.5, III: 0.2}}

effects:
  x3: 0.4
  (stage == "III"): 0.5

treatment:
  effect: log(0.7)
  confounding: {x3: 0.4}

settings:
  - {event: {rate: 0.1, shape: 1.2}, censoring: {rate: 0.06}, cutoff: {time: 8}}

tau:
  values: [5]

methods: [gee]
