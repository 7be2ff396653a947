"""Programs of linear matrix inequalities (LMIs): one way to state them, in front of all solvers.

    unknowns = Unknowns()
    P = unknowns.symmetric(n)
    solution = minimise(trace(P), [at_least(P, 1.0), -P @ A], unknowns, search)
    if solution:
        print(solution[P])

`expressions` has the matrices, `program` the constraints and the answers, and `solving` chooses a backend and sets its
time limit. The backends are `builtin` and `external`, which is for the solvers of cvxpy.
Nothing that a solver returns is believed: it only proposes.
"""

from .expressions import ALGEBRA, Affine, Unknowns, block_diagonal, block_matrix, trace
from .program import Constraint, Equal, NormBound, Solution, Status, at_least, spectral_bound
from .solving import maximise, minimise, proposer, solver_name

__all__ = [
    "ALGEBRA",
    "Affine",
    "Constraint",
    "Equal",
    "NormBound",
    "Solution",
    "Status",
    "Unknowns",
    "at_least",
    "block_diagonal",
    "block_matrix",
    "maximise",
    "minimise",
    "proposer",
    "solver_name",
    "spectral_bound",
    "trace",
]
