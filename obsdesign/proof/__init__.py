"""The interval prover, the counterexample search and limit bracketing. No solver, no design code."""
