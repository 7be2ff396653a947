"""Writing JUnit XML, which CI services show as test results."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple
from xml.etree import ElementTree

from .text import write_text

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class Case(NamedTuple):
    name: str
    outcome: Literal["passed", "failure", "error"]
    message: str


def write_junit(path: Path | str, suite: str, cases: Sequence[Case]) -> None:
    outcomes = [case.outcome for case in cases]
    counts = {"tests": len(cases), "failures": outcomes.count("failure"), "errors": outcomes.count("error")}
    totals = {key: str(count) for key, count in counts.items()}
    root = ElementTree.Element("testsuites", totals)
    parent = ElementTree.SubElement(root, "testsuite", totals, name=suite)
    for case in cases:
        name, message = (_NOT_XML.sub("\ufffd", text) for text in (case.name, case.message))
        element = ElementTree.SubElement(parent, "testcase", classname=suite, name=name)
        if case.outcome == "passed":
            ElementTree.SubElement(element, "system-out").text = message
        else:
            ElementTree.SubElement(element, case.outcome, message=message).text = message
    ElementTree.indent(root)
    write_text(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n')
