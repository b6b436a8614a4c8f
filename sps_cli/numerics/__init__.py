"""General numerical routines. They know nothing of data, so both the sets and the solvers can use them."""
