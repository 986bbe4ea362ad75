# The design is the scenario of crossing hazards in the article on the log-rank test and the RMST
# of the R package FastSurvival (Homma). Times are months.
name: crossing
description: The new arm does harm for six months, and then good
seed: 102
replications: 2000
n_train: 616
n_test: 10
treatment:
  allocation: fixed
  effect: {0: log(1.4), 6: log(0.6)}
settings:
  - name: base
    event: {median: 12}
    censoring: {rate: -log(0.95)/12}
    accrual: {duration: 12}
    cutoff: {time: 48}
tau: {values: [30]}
test: {alpha: 0.025, alternative: b_longer}
methods:
  - {name: rmst, method: kaplan_meier, interval: kaplan_meier}
  - logrank
