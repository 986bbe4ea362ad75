# The SORCE trial, from Tables 3 and 4 of Royston and Parmar (2013), BMC Medical Research
# Methodology 13:152. The horizon is not theirs. Times are years.
name: sorce
description: A kidney cancer trial as it was planned, with piecewise hazards and 3:1 allocation
seed: 105
replications: 2000
n_train: 1656
n_test: 10
treatment:
  probability: 0.75
  allocation: fixed
  effect: log(0.75)
settings:
  - name: base
    event:
      distribution: piecewise
      hazards:
        0: -log(0.779)
        1: log(0.779/0.635)/2
        3: log(0.635/0.576)/2
        5: log(0.576/0.532)/2
        7: log(0.532/0.488)/3
    accrual: {duration: 5}
    cutoff: {time: 8}
tau: {values: [6]}
test: {alpha: 0.05, alternative: two_sided}
methods:
  - {name: rmst, method: kaplan_meier, interval: kaplan_meier}
  - logrank
