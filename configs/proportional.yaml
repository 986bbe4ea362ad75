# The design is that of the examples of fixed_design_rmst in the R package gsDesign2 (Merck).
# Times are months.
name: proportional
description: Proportional hazards, with accrual and a fixed date of analysis
seed: 101
replications: 2000
n_train: 360
n_test: 10
treatment:
  allocation: fixed
  effect: log(0.7)
settings:
  - name: base
    event: {median: 12}
    censoring: {rate: 0.001}
    accrual: {duration: 18}
    cutoff: {time: 36}
tau: {values: [18]}
test: {alpha: 0.025, alternative: b_longer}
methods:
  - {name: rmst, method: kaplan_meier, interval: kaplan_meier}
  - logrank
