"""One exported program per agent, against the library's simulation of the whole network."""

import contextlib
import functools
import importlib
import re
import runpy
import subprocess
from unittest import mock

import numpy as np
import pytest
from generated import build, needs_compiler
from support import CONFIGS, FROZEN

import obsdesign
from obsdesign.exporting.names import c_comment
from obsdesign.simulation.schedules import Trial

# `p dt outputs` predicts and prints the message, `r sender message` receives one, and `c` is an event.
NODE = r"""
#include <math.h>
#include <stdio.h>
#include "rig.h"
static void take(double *to, int count) { for (int i = 0; i < count; i++) if (scanf("%lf", to + i) != 1) to[i] = NAN; }
static void show(const double *from, int count) { for (int i = 0; i < count; i++) printf("%.17g ", from[i]); }
int main(void)
{
    rig_state state;
    double row[RIG_CHANNELS], message[RIG_LONGEST_MESSAGE], head[2];
    char command;
    rig_init(&state, NULL);
    while (scanf(" %c", &command) == 1) {
        take(head, 2);
        if (command == 'p') {
            rig_clear(row);
            take(row, (int)head[1]);
            if (rig_predict(&state, head[0])) return 1;
            rig_message(&state, row, message);
            show(message, RIG_MESSAGE_SIZE);
        } else if (command == 'r') {
            take(message, (int)head[1]);
            printf("%d", (int)rig_receive(row, (int)head[0], message));
        } else {
            row[RIG_EVENT] = 1;
            printf("%d", (int)rig_correct(&state, row));
        }
        printf("\n");
        fflush(stdout);
    }
    return 0;
}
"""


class InPython:
    def __init__(self, result, name, folder, stack):
        obsdesign.export(result, output=folder / "rig.py", agent=name)
        self.module = runpy.run_path(str(folder / "rig.py"))
        self.senders, self.observer = list(self.module["SENDERS"]), self.module["Observer"]()

    def predict(self, dt, outputs):
        self.observer.predict(dt)
        self.row = dict(zip(self.module["CHANNELS"], outputs, strict=False))
        return self.module["message"](self.observer, self.row)

    def event(self, messages):
        for sender, message in messages.items():
            self.row = self.module["receive"](self.row, sender, message)
        self.observer.correct(self.row | {self.module["EVENT"]: 1})
        return int(not self.observer.covered)


class InC:
    """A process at the other end of two pipes."""

    def __init__(self, result, name, folder, stack):
        obsdesign.export(result, output=folder / "rig.c", agent=name)
        named = re.findall(r"RIG_FROM_\w+ = \d+,? /\* (.*) \*/", (folder / "rig.h").read_text())
        self.senders = list(map({c_comment(agent): agent for agent in result.spec.agents}.get, named))
        build(folder, NODE)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = stack.enter_context(subprocess.Popen([folder / "main"], text=True, **pipes))

    def ask(self, command, first, numbers):
        print(command, *map(float, (first, len(numbers), *numbers)), file=self.process.stdin, flush=True)
        return np.array(self.process.stdout.readline().split(), dtype=float)

    def predict(self, dt, outputs):
        return self.ask("p", dt, outputs)

    def event(self, messages):
        assert self.ask("r", len(self.senders), []) < 0
        for sender, message in messages.items():
            assert self.ask("r", self.senders.index(sender), message) == 0
        return self.ask("c", 0, []).item()


@pytest.fixture(params=[pytest.param(InC, marks=needs_compiler), InPython])
def launch(request, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield lambda result, name: request.param(result, name, tmp_path_factory.mktemp("agent"), stack)


@functools.cache
def case(name):
    return obsdesign.verify(CONFIGS / "gains" / f"{name}.gains.yaml")


@functools.cache
def simulated(name):
    """The run from estimates of zero, and its events with the agents that take part in each."""
    spec = case(name).spec
    module = importlib.import_module(f"obsdesign.kinds.{spec.kind.replace('-', '_')}.simulate")
    with mock.patch.object(module, "drive", wraps=module.drive) as drive:
        (arc,) = module.simulate(spec, case(name).gains, Trial(20 * spec.time_scale, nominal=True, points=2))
    events = sorted(drive.call_args.args[3])
    return arc, [(t, range(len(spec.agents)) if who is True else who) for t, who in events if t <= arc.t[-1]]


@pytest.mark.parametrize("name", ["five-agents", "planar-pair-one-sensor"])
def test_one_program_per_agent_matches_the_simulated_network(name, launch):
    spec, (arc, events) = case(name).spec, simulated(name)
    nodes, now = {agent: launch(case(name), agent) for agent in spec.agents}, 0.0
    assert len(events) >= 15
    for time, firing in events:
        at = np.searchsorted(arc.t, time)
        pairs = zip(nodes.items(), spec.sensors, strict=True)
        sent = {agent: node.predict(time - now, C @ arc.state[at]) for (agent, node), C in pairs}
        estimates = np.concatenate([message[: len(spec.state_names)] for message in sent.values()])
        assert estimates == pytest.approx(arc.estimate[at], abs=1e-9 * np.abs(arc.estimate).max())
        now = time
        for i in firing:
            node = nodes[spec.agent_names[i]]
            assert set(node.senders) <= {spec.agent_names[j] for j in np.flatnonzero(spec.adjacency[i])}
            assert node.event({sender: sent[sender] for sender in node.senders}) == 0


@functools.cache
def one_way(receiver, sender):
    agents = {receiver: {"C": [[1]], "outputs": [f"{sender}.x1"]}, sender: {"C": [[1]]}}
    gains = {"gamma": 0.5, "K": {name: {name: [[1]]} for name in agents}}
    spec = {"kind": "intermittent-network", "plant": {"A": [[0]]}, "timing": {"interval": [0.1, 0.2]}}
    return obsdesign.verify(spec | {"agents": agents, "graph": [[sender, receiver]], "gains": gains})


def test_an_event_without_a_needed_message_is_lost(launch):
    """x' = eta with eta+ = (y - x) + 0.5 (x_other - x), under names that are hard to write in code."""
    result = one_way(me := "*/ é $name", other := 'what??/\n"""')
    node = launch(result, me)
    node.predict(0.15, [2])
    assert node.event({other: [4]}) == 0
    assert node.predict(0.15, [100]) == pytest.approx([0.6])
    node.event({})
    assert node.predict(0.15, [2]) == pytest.approx([1.2])
    assert node.event({other: [4]}) == 1
    assert not launch(result, other).senders


@needs_compiler
@pytest.mark.parametrize(("name", "precision"), [("five-agents", "double"), ("two-agents", "single")])
def test_an_agent_passes_its_self_test(name, precision, tmp_path):
    agent = case(name).spec.agent_names[-1]
    obsdesign.export(case(name), output=tmp_path / "rig.c", agent=agent, precision=precision, self_test=True)
    build(tmp_path, (tmp_path / "rig_test.c").read_text(), "-Wdouble-promotion" if precision == "single" else "-O0")
    assert subprocess.run([tmp_path / "main"], capture_output=True, timeout=30).returncode == 0


def test_the_header_names_senders_and_says_what_a_loss_voids(cli, tmp_path):
    spec = obsdesign.load(FROZEN / "sampled-network.gains.yaml").spec
    assert (
        cli("export", FROZEN / "sampled-network.gains.yaml", "--to", "c", "--agent", spec.agent_names[0]).exit_code == 0
    )
    header = " ".join((tmp_path / "observer.h").read_text().replace("*", "").split())
    assert "counts as lost" in header and "only if all agents lose the same event" in header
    assert header.count("OBSERVER_FROM_") == np.count_nonzero(spec.adjacency[0])


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        ("sampled-network", ("--to", "c"), "unknown agent `nobody`; use one of"),
        ("sporadic", ("--to", "python"), "--agent is for networks"),
        ("intermittent-network", ("--to", "mat"), "Use --to c or --to python"),
    ],
)
def test_refusals(kind, arguments, message, cli, tmp_path):
    refused = cli("export", FROZEN / f"{kind}.gains.yaml", "--agent", "nobody", *arguments)
    assert refused.exit_code == 2 and message in refused.stderr
    assert not list(tmp_path.iterdir())
