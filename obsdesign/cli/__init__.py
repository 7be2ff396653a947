"""The command line: parse, call, show. Only click is imported until a command runs."""

from __future__ import annotations

import gc

import click

from .. import __version__
from . import core, studies, uses
from .exits import Program


@click.group(cls=Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="obsdesign")
def main() -> None:
    """Design observer gains for irregular measurements, and prove them.

    \b
    Exit codes: 0 proven or checked, 1 refuted, 2 bad input, 3 undecided.
    Start with: obsdesign init sporadic > plant.yaml && obsdesign design plant.yaml
    """
    gc.set_threshold(100_000)  # collecting during the imports costs a tenth of a short run


for _command in (*core.COMMANDS, *uses.COMMANDS, *studies.COMMANDS):
    main.add_command(_command)
