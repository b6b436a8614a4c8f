"""Plain text that is no table: LIBSVM rows, weights, bounds and linear constraints."""
