"""The location observer, against the paper's figures and an independent subset construction."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CONFIGS, config

import obsdesign
from obsdesign.kinds.switched.location import Machine, needed_signatures

DETECTION = {"delay": 0.05, "threshold": 1e-9, "state_bound": 2, "input_bound": 1}


def arc(source, to, output=None, **keys):
    return {"from": source, "to": to, "output": output, **keys}


def automaton(count, arcs, **keys):
    modes = {str(i): {"A": [[-1.0 - i]], "C": [[1]]} for i in range(count)}
    return obsdesign.Switched(modes=modes, transitions=[arc(*entry) for entry in arcs], **keys)


def with_second_exit(*inputs, **keys):
    spec = config("four-modes")
    exits = [arc("q3", to, "a", input=name) for to, name in zip(("q4", "q2"), inputs or (None, None), strict=True)]
    return spec.replace(transitions=[*spec.transitions[:-1], *exits], **keys)


def facts(spec):
    return obsdesign.diagnose(spec).details["diagnosis"]


def test_figure_2():
    found = facts(config("four-modes"))
    assert found["locations"] == [("q1", "q2", "q3", "q4"), ("q2", "q4"), ("q3",), ("q4",)]
    assert (found["events_until_known"], found["signatures"]) == (2, [])


def test_a_second_exit_hides_the_mode():
    found = facts(with_second_exit())
    assert not found["mode_known"]
    assert {run[-1] for run in found["look_alike_runs"]} == {"q2", "q4"}
    result = obsdesign.design(with_second_exit())
    assert result.verdict == "undecided"
    assert "signature for `q2`" in result.reason


def test_input_labels_help_only_if_measured():
    assert obsdesign.design(with_second_exit("left", "right")).verdict == "proven"
    assert not facts(with_second_exit("left", "right", input_labels_measured=False))["mode_known"]


def test_a_signature_for_q2_helps():
    result = obsdesign.design(with_second_exit(detection=DETECTION))
    assert result.verdict == "proven"
    assert list(result.gains.signatures) == ["q2"]
    assert "a+q2" in result.gains.automaton[0].next


def subsets(count, arcs):
    """The location observer as a multigraph on sets of modes, and its start."""
    silent = nx.DiGraph((a, b) for a, b, name in arcs if name is None)
    silent.add_nodes_from(range(count))
    graph, start = nx.MultiDiGraph(), frozenset(range(count))
    graph.add_node(start)
    todo = [start]
    while todo:
        modes = todo.pop()
        for name in {name for a, _, name in arcs if name and a in modes}:
            ends = {b for a, b, other in arcs if other == name and a in modes}
            target = frozenset(ends.union(*(nx.descendants(silent, b) for b in ends)))
            todo += [target] * (target not in graph)
            graph.add_edge(modes, target, key=name)
    return graph, start, silent


def events_needed(count, arcs):
    graph, start, silent = subsets(count, arcs)
    silent.remove_edges_from(list(nx.selfloop_edges(silent)))
    if not nx.is_directed_acyclic_graph(silent) or all(len(modes) > 1 for modes in graph):
        return None
    level, last_doubt = {start}, 0
    for step in range(1, 2 * len(graph) + 2):
        level = {target for modes in level for target in graph.successors(modes)}
        last_doubt = step if any(len(modes) > 1 for modes in level) else last_doubt
    return last_doubt + 1 if last_doubt < len(graph) else None


@st.composite
def automata(draw):
    count = draw(st.integers(2, 6))
    mode, names = st.integers(0, count - 1), st.sampled_from([*"aabbcd", None] if draw(st.booleans()) else "ab")
    return count, draw(st.lists(st.tuples(mode, mode, names), min_size=1, max_size=count + 3))


@settings(max_examples=250)
@given(automata())
def test_the_pair_test_agrees_with_the_subset_construction(case):
    machine = Machine(automaton(*case))
    assert machine.events_until_known() == events_needed(*case)
    places = machine.automaton()
    sets = [frozenset(map(int, place.modes)) for place in places]
    moves = {(sets[i], sets[k], name) for i, place in enumerate(places) for name, k in place.next.items()}
    assert moves == set(subsets(*case)[0].edges)


@settings(max_examples=100)
@given(automata())
def test_look_alike_runs_are_runs_that_look_alike(case):
    def shown(a, b):
        return {name for i, j, name in case[1] if (i, j) == (int(a), int(b))} | ({None} if a == b else set())

    if runs := Machine(automaton(*case)).look_alikes():
        first, second = runs
        assert first[-1] != second[-1]
        assert all(shown(*first[k : k + 2]) & shown(*second[k : k + 2]) for k in range(len(first) - 1))
        assert (first[0], second[0]) in list(zip(first, second, strict=True))[1:]


@settings(max_examples=60)
@given(automata())
def test_the_chosen_signatures_suffice_and_none_is_spare(case):
    def known(marked):
        heard = [(a, b, f"{name}+{b}" if str(b) in marked and (name or a != b) else name) for a, b, name in case[1]]
        return events_needed(case[0], heard) is not None

    if (chosen := needed_signatures(automaton(*case))) is None:
        assert not known({str(i) for i in range(case[0])})
    else:
        assert known(chosen)
        assert not any(known(set(chosen) - {name}) for name in chosen)


def test_a_blind_mode_is_spared_its_signature():
    spec = with_second_exit()
    blind = {"A": [[-1, 0], [0, -2]], "B": [[0], [1]], "C": [[1, 0]]}
    assert needed_signatures(spec.replace(modes={**spec.modes, "q2": blind})) == ["q4"]


@pytest.mark.parametrize("output", ["go", None])
def test_modes_with_the_same_matrices_cannot_be_told_apart(output):
    same = {"A": [[0.0, 1], [-1, 0]], "C": [[1, 0]]}
    modes = {"idle": {**same, "A": [[0, 1], [-4, 0]]}, "left": same, "right": {**same, "A": [[-0.0, 1], [-1, 0]]}}
    arcs = [arc("idle", "left", "start"), arc("idle", "right", "start"), arc("left", "right", output)]
    spec = obsdesign.Switched(modes=modes, transitions=[*arcs, arc("right", "left", output)], min_dwell=1)
    result = obsdesign.design(spec)
    assert result.verdict == "refuted"
    assert "same dynamics" in result.reason
    assert {run[-1] for run in result.counterexample.runs} == {"left", "right"}


def test_modes_alike_up_to_a_basis_get_no_signature_and_no_refutation():
    rng = np.random.default_rng(0)
    A, T, B, C = (rng.standard_normal(shape) for shape in ((3, 3), (3, 3), (3, 1), (1, 3)))
    modes = {"a": {"A": A, "B": B, "C": C}, "b": {"A": T @ A @ np.linalg.inv(T), "B": T @ B, "C": C @ np.linalg.inv(T)}}
    spec = obsdesign.Switched(modes=modes, transitions=[arc("a", "b"), arc("b", "a")], min_dwell=1, detection=DETECTION)
    assert facts(spec)["same_dynamics"] == [["a", "b"]]
    assert obsdesign.design(spec).verdict == "undecided"
    assert facts(spec.replace(modes={**modes, "b": {**modes["b"], "B": 2 * T @ B}}))["same_dynamics"] == []


def test_the_guarantee_names_runs_that_end_in_doubt():
    assert obsdesign.design(automaton(3, [(0, 1, "x"), (0, 2, "x")])).verdict == "undecided"
    result = obsdesign.design(automaton(5, [(0, 1, "x"), (0, 2, "x"), (3, 4, "y")]))
    assert any("rest in `1`, `2`" in assumption for assumption in result.guarantee.assumptions)


def test_a_self_loop_must_keep_the_dwell():
    result = obsdesign.design(automaton(2, [(0, 0, "tick"), (0, 1, "x"), (1, 0, "y")], min_dwell=1))
    assert any("to itself" in assumption for assumption in result.guarantee.assumptions)


def test_graphviz(cli):
    assert cli("diagnose", CONFIGS / "four-modes.yaml", "--graphviz", "o.dot").exit_code == 0
    text = Path("o.dot").read_text()
    assert 'n1 [label="q2, q4", peripheries=1]' in text
    assert (text.count("->"), text.count("peripheries=2")) == (5, 2)
    cli("diagnose", CONFIGS / "driveline.yaml", "--graphviz", "o.dot")
    assert "shift+first" in Path("o.dot").read_text()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"transitions": [arc("q1", "q9", "a")]}, "`q9`"),
        ({"modes": {"q1": {"A": [[0]], "C": [[1]]}, "big": {"A": [[0, 1], [0, 0]], "C": [[1, 0]]}}}, "modes.big.A"),
        ({"transitions": [arc("q1", "q2", "a", guard="nothing")]}, "guard"),
        ({"transitions": [arc("q1", "q2", "a/b"), arc("q1", "q3", "a", input="b")]}, "`/`"),
        ({"gains": {"L": {"q1": [[1], [1]]}}}, "`q2`"),
        ({"detection": {"state_bound": 1, "input_bound": 1}}, "detection.delay"),
        ({"detection": {"delay": 0.1, "state_bound": 1}}, "input_bound"),
        ({"detection": {**DETECTION, "threshold": None, "signatures": ["q2"]}}, "threshold"),
        ({"simulation": {"switches": [{"at": 1, "to": "q3"}]}}, "no transition"),
    ],
)
def test_bad_input_is_named(cli, change, named):
    Path("s.json").write_text(json.dumps(config("four-modes").as_dict() | change))
    result = cli("design", "s.json")
    assert result.exit_code == 2
    assert named in result.stderr
    assert not Path("s.gains.yaml").exists()
