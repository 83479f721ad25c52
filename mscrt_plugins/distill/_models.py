"""The models that the lasso fits, as numbers that a compiled kernel can take."""

GAUSSIAN, LOGISTIC, POISSON = range(3)
