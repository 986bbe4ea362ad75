name: small
description: A randomised trial with four covariates, of which one is a rare factor and one is noise
seed: 2024
replications: 1000
n_train: 30
n_test: 100

covariates:
  - {names: [severity, noise], distribution: normal}
  - {names: [age], distribution: uniform, low: 40, high: 80}
  - {names: [comorbidity], distribution: bernoulli, probability: 0.2}

effects:
  severity: 0.7
  (age - 60)/10: 0.3
  comorbidity: 0.8
  treatment*severity: -0.2

treatment: {probability: 0.5, effect: -0.5}

settings:
  - censoring: {proportion: 0.4, shape: 1.5}
    event: {rate: 0.12, shape: 1.2}

tau:
  values: [5]

methods: [gee]
