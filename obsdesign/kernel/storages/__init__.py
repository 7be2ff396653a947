"""Storage functions, as dissipativity theory calls them: the Lyapunov functions that certificates hold."""
