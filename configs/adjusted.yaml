# A made-up trial in which age and metastases predict survival: what does adjusting for them save?
name: adjusted
seed: 101
replications: 4000
n_train: 360
covariates:
  - {names: [age], distribution: normal, mean: 60, sd: 10}
  - {names: [metastatic], distribution: bernoulli, probability: 0.4}
effects: {(age - 60): 0.05, (metastatic - 0.4): log(3)}
treatment: {allocation: fixed, effect: log(0.7)}
settings:
  - {name: base, event: {median: 12}, censoring: {rate: 0.001}, accrual: {duration: 18}, cutoff: {time: 36}}
tau: {values: [18]}
test: {alpha: 0.025, alternative: b_longer}
methods:
  - {name: rmst, method: kaplan_meier, interval: kaplan_meier}
  - {name: adjusted, method: gee, interval: doubly_robust}
