"""Hard-rod sums in numbers: the fields, the coefficients of G, the sum over counts, and the series."""
