name: dependent_censoring
description: A randomised trial that sicker patients, and those on arm B, leave sooner
seed: 2024
replications: 500
n_train: 1000
n_test: 1000

covariates:
  - names: [severity, biomarker]
    distribution: normal
    covariance:
      - [1.0, 0.3]
      - [0.3, 1.0]
  - {names: [age], distribution: uniform, low: 40, high: 80}
  - {names: [comorbidity], distribution: bernoulli, probability: 0.3}
  - {names: [female], distribution: bernoulli, probability: 0.5}
  - {names: [noise1, noise2, noise3], distribution: normal}

effects:
  severity: 0.7
  biomarker: 0.3
  (age - 60)/10: 0.3
  comorbidity: 0.5
  female: -0.2
  severity*comorbidity: 0.3
  treatment*biomarker: -0.2

treatment:
  probability: 0.5
  effect: -0.5

# Time is in years. The censoring effects are log hazard ratios of dropping out.
settings:
  - censoring:
      proportion: 0.4
      effects: {severity: 0.6, comorbidity: 0.3, treatment: 1.2}
    event: {rate: 0.12, shape: 1.2}

tau:
  values: [4]

methods:
  - conditional_forest
  - name: forest_dr
    method: conditional_forest
    params: {censoring_model: cox}
    interval: doubly_robust
  - {method: kaplan_meier, interval: kaplan_meier}
