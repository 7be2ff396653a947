"""Linear algebra, scaling, observability, graphs and the solver boundary."""
