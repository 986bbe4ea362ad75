# The level of three tests under stratified blocks and two interim looks: `make level`.
name: level
seed: 808
replications: 20000
n_train: 360
n_test: 10
covariates:
  - {names: [risk], distribution: categorical, levels: {low: 0.4, middle: 0.35, high: 0.25}}
  - {names: [pretreated], distribution: bernoulli, probability: 0.5}
effects: {(risk == "middle"): log(2), (risk == "high"): log(4), pretreated: log(1.5)}
treatment: {allocation: blocks, block_size: 4, strata: [risk, pretreated]}
settings:
  - event: {median: 24}
    accrual: {duration: 12}
    looks: [{time: 18}, {time: 24}]
    cutoff: {time: 30}
tau: {values: [15]}
test: {alpha: 0.025, alternative: b_longer}
methods:
  - {name: adjusted, method: gee, interval: doubly_robust}
  - {name: rmst_stratified, method: kaplan_meier, interval: kaplan_meier, params: {strata: [risk, pretreated]}}
  - {name: logrank_stratified, method: logrank, params: {strata: [risk, pretreated]}}
