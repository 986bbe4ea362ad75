name: two_halves
description: Strong prognostic covariates, and a log hazard ratio of -0.7 in one half and 0.7 in the other
seed: 2024
replications: 1000
n_train: 600
n_test: 100

covariates:
  - {names: [marker, severity, size, noise1, noise2, noise3], distribution: normal}
  - {names: [comorbidity], distribution: bernoulli, probability: 0.3}

effects:
  severity: 0.8
  size: 0.5
  comorbidity: 0.5
  treatment*(marker > 0): 1.4

treatment: {probability: 0.5, effect: -0.7}

settings:
  - censoring: {proportion: 0.3, shape: 1.5}
    event: {rate: 0.12, shape: 1.2}

tau:
  values: [5]

methods: [conditional_forest]
