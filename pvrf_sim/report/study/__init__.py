"""The report of simulation studies, in the order of Morris, White and Crowther (2019)."""
