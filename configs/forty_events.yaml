# The design is from the vignette on the direct approximation in the R package lrstat (Lu).
# The horizon is not theirs. Times are months. Some trials stop before everyone has entered.
name: forty_events
description: A small trial that is analysed at its 40th event
seed: 103
replications: 2000
n_train: 200
n_test: 10
treatment:
  allocation: fixed
settings:
  - name: base
    event: {rate: -log(0.6)/12}
    event_b: {rate: -log(0.8)/12}
    accrual: {duration: 12}
    cutoff: {events: 40}
tau: {values: [7]}
test: {alpha: 0.025, alternative: b_longer}
methods:
  - {name: rmst, method: kaplan_meier, interval: kaplan_meier}
  - logrank
