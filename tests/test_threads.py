"""Calls from several threads give the results of calls from one, and leave the process's settings as they were."""

import os
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import flint
import pytest
from support import FROZEN
from threadpoolctl import threadpool_info, threadpool_limits

import obsdesign
from obsdesign.kernel.arithmetic.precision import precision
from obsdesign.kernel.arithmetic.turns import own_turn
from obsdesign.numerics.lmi import Unknowns, minimise
from obsdesign.numerics.quiet import ignoring_warnings
from obsdesign.numerics.search import Search


def settings():
    threads = [library["num_threads"] for library in threadpool_info()]
    return flint.ctx.prec, threads, list(warnings.filters), sys.stdout


def in_another_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


def test_threads_get_the_results_of_one_thread_and_leave_no_setting_changed():
    jobs = [(name, rigorous) for name in ("sporadic", "switched", "sporadic-holdoff") for rigorous in (True, False)]

    def verified(job):
        return obsdesign.verify(FROZEN / f"{job[0]}.gains.yaml", rigorous=job[1]).as_dict()

    expected = list(map(verified, jobs))
    with threadpool_limits(2):
        before = settings()
        with ThreadPoolExecutor(len(jobs)) as pool:
            found = list(pool.map(verified, jobs * 2))
        assert settings() == before
    assert found == expected * 2


def test_each_thread_keeps_its_own_precision():
    def seen_at(bits):
        seen = set()
        for _ in range(50):
            with precision(bits):
                os.sched_yield()
                seen.add(flint.ctx.prec)
        return seen

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(seen_at, [64, 128, 256])) == [{64}, {128}, {256}]


def test_the_callers_own_precision_changes_no_result(monkeypatch):
    spec = obsdesign.Sporadic(plant=([[0, 1], [-1, 0]], [[1, 0]]), interval=(0.2, 1.0), gains={"L": [[1], [0.5]]})
    expected = obsdesign.verify(spec).as_dict()
    monkeypatch.setattr(flint.ctx, "prec", 5)
    assert obsdesign.verify(spec).as_dict() == expected
    assert flint.ctx.prec == 5


def test_a_solver_in_the_callers_process_silences_no_other_thread(monkeypatch, capsys):
    def talkative(problem, **options):
        print("from the solver")
        in_another_thread(lambda: print("from the caller"))

    before = sys.stdout
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(cp.Problem, "solve", talkative)
    unknowns = Unknowns()
    minimise(unknowns.number(), [], unknowns, Search())
    assert sys.stdout is before
    assert capsys.readouterr().out == "from the caller\n"


def test_ignoring_warnings_hides_none_of_another_thread():
    with pytest.warns(UserWarning) as caught, ignoring_warnings():
        warnings.warn("ours", stacklevel=1)
        in_another_thread(lambda: warnings.warn("the caller's", stacklevel=1))
    assert [str(warning.message) for warning in caught] == ["the caller's"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_process_forked_during_another_threads_turn_gets_its_own():
    def forked():
        if (child := os.fork()) == 0:
            threading.Timer(30, os._exit, [1]).start()  # a deadlock fails the test, and does not hang it
            with own_turn():
                os._exit(0)
        return os.waitpid(child, 0)[1]

    with own_turn():
        assert in_another_thread(forked) == 0
