"""The conditional tree's tests of association between each candidate covariate and the response."""
