# Run with: pvrf-sim analyze configs/gbsg2.yaml
title: Recurrence-free survival in the GBSG2 breast-cancer trial
description: >-
  Women with node-positive breast cancer, with and without hormone therapy (tamoxifen). Not all of
  them were randomised. The data are the German Breast Cancer Study Group's (Schumacher et al.,
  Journal of Clinical Oncology 12, 2086-2093, 1994; Sauerbrei and Royston, Journal of the Royal
  Statistical Society A 162, 71-94, 1999), as the lifelines package ships them.
data: lifelines:gbsg2

time: time
time_unit: days
event: cens
event_value: 1  # despite the column's name, 1 is a recurrence or death
tau: 1825

treatment: horTh
contrast: ["yes", "no"]
covariates: [age, menostat, tsize, tgrade, pnodes, progrec, estrec]

levels:
  menostat: [Pre, Post]
  tgrade: [I, II, III]
ordered: [tgrade]

labels:
  horTh: Hormone therapy
  age: Age (years)
  menostat: Menopausal status
  tsize: Tumour size (mm)
  tgrade: Tumour grade
  pnodes: Positive lymph nodes
  progrec: Progesterone receptor (fmol)
  estrec: Oestrogen receptor (fmol)

# The trial did not record HER2, so these groups only resemble molecular subtypes.
# A patient is in a subgroup if any one of its lines holds.
subgroups:
  Receptor positive, grade I or II:
    - {estrec: {at_least: 20}, tgrade: [I, II]}
    - {progrec: {at_least: 20}, tgrade: [I, II]}
  Receptor positive, grade III:
    - {estrec: {at_least: 20}, tgrade: III}
    - {progrec: {at_least: 20}, tgrade: III}
  Receptor negative:
    - {estrec: {below: 20}, progrec: {below: 20}}
