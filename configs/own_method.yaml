name: own_method
description: A user's estimator, from weibull_aft.py beside this file, against two others
seed: 1
replications: 20
n_train: 500
n_test: 1000

covariates:
  - {names: [x1, x2], distribution: normal}
  - {names: [x3], distribution: bernoulli, probability: 0.4}
effects: {x1: 0.7, x2: -0.4, x3: 0.5}
treatment: {effect: -0.7}
settings:
  - censoring: {proportion: 0.4}
    event: {shape: 1.5}
tau:
  quantiles: [0.5, 0.8]

methods:
  - cox
  - {name: weibull, method: "weibull_aft:WeibullRMST", params: {penalizer: 0.001}}
  - name: ridge
    method: pseudo_values
    params: {regressor: "sklearn.linear_model:Ridge", regressor__alpha: 10}
