name: permutation_level
description: The level of the normal and the permutation test, where the RMSTs are equal at tau = 10
seed: 35
replications: 10000
n_train: $patients
treatment: {allocation: fixed, probability: $share_in_b}
factors:
  patients: [12, 24, 48]
  share_in_b: [0.25, 0.5, 0.75]
# The medians of arm B's Weibull laws give it the RMST of arm A's exponential law.
settings:
  - {name: equal, event: {rate: 0.1}, censoring: {rate: 0.03}}
  - {name: unequal drop-out, event: {rate: 0.1}, censoring: {rate: 0.01}, censoring_b: {rate: 0.07}}
  - name: early harm in B
    event: {rate: 0.1}
    event_b: {shape: 0.6, median: 8.493396031448}
    censoring: {rate: 0.03}
  - name: late harm in B
    event: {rate: 0.1}
    event_b: {shape: 3, median: 6.330614720579}
    censoring: {rate: 0.03}
tau: {values: [10]}
methods:
  - {name: normal, method: kaplan_meier, interval: kaplan_meier}
  - {name: permutation, method: kaplan_meier, interval: permutation}
