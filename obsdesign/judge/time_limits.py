"""How a result says that the time limit cut a search short.

The proof of such a result is complete. But its gains and figures are only the best that were found in time.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..model.outcome import Verdict
from ..numerics.search import Search
from .judgement import Judgement

_KEY = "cut_short"  # in a gain file's provenance, whose values are read back as text
STORED_NOTE = "The time limit cut short the search that made this gain file, so a longer one may prove more."
_SEARCH_NOTE = "The time limit cut the search short. What is claimed holds, but a higher --time-limit may prove more."
_UNDECIDED_NOTE = "The time limit cut a part of the search short. A higher --time-limit may decide it."
_CHECK_NOTE = "The time limit cut short the simulations and the search for the worst timing. The proof is complete."


def was_cut_short(provenance: Mapping[str, Any]) -> bool:
    """Whether the search behind a gain file was."""
    return _KEY in provenance


def after_search(result: Judgement, search: Search) -> Judgement:
    """The result of a search for gains or a certificate. A refutation is final, however the search ended."""
    if not search.cut_short or result.verdict is Verdict.REFUTED:
        return result
    if result.verdict is Verdict.UNDECIDED:
        reason_says_so = "time limit" in result.reason
        return result.noting(cut_short=True) if reason_says_so else result.noting(_UNDECIDED_NOTE, cut_short=True)
    marked = replace(result, provenance={**result.provenance, _KEY: "by the time limit"})
    return marked.noting(_SEARCH_NOTE, cut_short=True)


def after_check(result: Judgement, search: Search) -> Judgement:
    """The result of checking a gain file, which also repeats what the file says about the search that made it."""
    if result.exit_code:
        return after_search(result, search)
    if was_cut_short(result.provenance):
        result = result.noting(STORED_NOTE)
    return result.noting(_CHECK_NOTE, cut_short=True) if search.cut_short else result
