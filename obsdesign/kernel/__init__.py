"""All that a `proven` rests on, beside each kind's translation of its spec into an error system.

Of the rest of the package it imports only `errors` and `limits`. It holds no solver and no search.
The manual's page "Auditing the kernel" is a guide to it, in this order:

    system        what is proven about: modes, jumps, clocks and inputs; with `clocks`, `time_bases`, `rules`, `losses`
    claims        what can be proven of a system, and by which storage
    arithmetic/   the enclosures in which every check is computed
    gap_maps/     the prover for a quadratic storage: bounds on a matrix function over a whole interval of gaps
    storages/     the Lyapunov functions, each with the conditions under which it proves a claim
    peaks         bounded disturbances, as the noise of another system; with `last_sample` and `inputs`
    warm_up       the time from which a bound on the variances holds
    lemmas/       the arguments for observers whose error is not of that form
"""
