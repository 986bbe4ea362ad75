name: r_method
description: Two methods in R, from rivals.R beside this file, against two of ours
seed: 1
replications: 100
n_train: 300
n_test: 200

covariates:
  - {names: [x1, x2], distribution: normal}
effects: {x1: 0.7, x2: -0.4}
treatment: {effect: -0.4}
settings:
  - censoring: {proportion: 0.3}
tau:
  values: [1]

methods:
  - {name: kaplan_meier, interval: kaplan_meier}
  - {name: survfit, method: "rivals.R:survfit_difference", interval: own}
  - {name: gee, interval: doubly_robust}
  - {name: ipcw, method: "rivals.R:ipcw", params: {covariates: [x1, x2]}, interval: doubly_robust}
