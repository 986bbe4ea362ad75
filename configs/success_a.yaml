# The application in section 5 of Schenk, Basten and Schmid (2024). The trial's data are not public.
# Fit the names of the columns and levels below to your copy, then run:
#   pvrf-sim analyze configs/success_a.yaml --data FILE
title: Disease-free survival in the SUCCESS-A trial

time: dfs_years
time_unit: years
event: dfs_event
tau: 5

treatment: treatment
contrast: [control, interventional]
randomised: true
covariates: [age, BMI, meno, stage, grade, nodal_status, type, ER, PR, HER2]

levels:
  meno: [pre, post]
  stage: [pT1, pT2, pT3, pT4]
  grade: [G1, G2, G3]
  nodal_status: [pN0, pN+]
  type: [ductal, lobular, other]
  ER: [ER-, ER+]
  PR: [PR-, PR+]
  HER2: [HER2-, HER2+]
ordered: [stage, grade]

labels:
  treatment: Treatment
  age: Age (years)
  BMI: BMI (kg/m²)
  meno: Menopausal status
  stage: Tumour stage
  grade: Tumour grade
  nodal_status: Nodal status
  type: Tumour type

# The paper's molecular subtypes. A patient is in a subgroup if any one of its lines holds.
subgroups:
  HER2 positive:
    - {HER2: HER2+}
  Luminal A-like:
    - {HER2: HER2-, ER: ER+, grade: [G1, G2]}
    - {HER2: HER2-, PR: PR+, grade: [G1, G2]}
  Luminal B-like:
    - {HER2: HER2-, ER: ER+, grade: G3}
    - {HER2: HER2-, PR: PR+, grade: G3}
  Triple-negative:
    - {HER2: HER2-, ER: ER-, PR: PR-}
