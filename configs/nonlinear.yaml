name: nonlinear
description: Thresholds, a three-way interaction and a non-monotone effect
seed: 2024
replications: 50
n_train: 1000
n_test: 1000

covariates:
  - {names: [x1, x2, x3], distribution: normal}
  - {names: [x4, x5], distribution: bernoulli, probability: 0.5}
  - {names: [noise1, noise2, noise3, noise4, noise5], distribution: normal}

# None of these terms is among those that sparse_hazard can choose.
effects:
  x1 > 0: 1.5
  x2 > 0.5: -1.5
  (x1 > 0)*x4*x5: -2
  cos(3*x3): 1
  treatment*(x2 > 0.5): 1

treatment:
  probability: 0.5
  effect: -1

settings:
  - censoring: {proportion: 0.5}

tau:
  quantiles: [0.5, 0.6, 0.7, 0.8, 0.9]

methods: [cart_forest, conditional_forest, cox, sparse_hazard, ensemble]
