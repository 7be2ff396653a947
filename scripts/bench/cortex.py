"""Builds exported C for a Cortex-M4 with its single-precision unit, measures it, and runs it under QEMU."""

from __future__ import annotations

import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

COMPILER = shutil.which("arm-none-eabi-gcc")
_CHIP = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
_FLAGS = [*_CHIP, "-O2", "-std=c99", "-Wall", "-Wextra", "-Werror"]
_LAYOUT = "SECTIONS { . = 0; .text : { KEEP(*(.vectors)) *(.text*) } }\n"
_START = r"""
int main(void);

/* Turns the floating-point unit on, and hands main's result to the host by semihosting. */
static void reset(void)
{
    static int stopped[2] = {0x20026, 0};

    *(volatile unsigned *)0xE000ED88 |= 0xFu << 20;
    __asm volatile("dsb; isb");
    stopped[1] = main();
    __asm volatile("mov r1, %0; mov r0, #0x20; bkpt 0xAB" : : "r"(stopped) : "r0", "r1", "memory");
}

__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {(void (*)(void))0x20100000, reset};
"""


class Footprint(NamedTuple):
    """Bytes, without the C library's functions, which `calls` names."""

    flash: int
    tables: int
    stack: int
    calls: set[str]


def _output(tool: str, *arguments: str, folder: Path) -> str:
    return subprocess.run(
        [f"arm-none-eabi-{tool}", *arguments], cwd=folder, stdout=subprocess.PIPE, text=True, check=True, timeout=120
    ).stdout


def footprint(source: Path) -> Footprint:
    """The stack is that of the deepest chain of calls."""
    folder, stem = source.parent, source.stem
    _output("gcc", *_FLAGS, "-fcallgraph-info=su", "-c", source.name, folder=folder)
    graph = (folder / f"{stem}.ci").read_text()
    frames = {name: int(size) for name, size in re.findall(r'title: "(.*?)".*?\\n(\d+) bytes', graph)}
    edges = set(re.findall(r'sourcename: "(.*?)" targetname: "(.*?)"', graph))

    def deepest(name: str) -> int:
        return frames.get(name, 0) + max((deepest(to) for start, to in edges if start == name), default=0)

    listed = _output("size", "-A", f"{stem}.o", folder=folder)
    sizes = {name: int(size) for name, size in re.findall(r"^\.(text|rodata|data) +(\d+)", listed, re.MULTILINE)}
    calls = set(_output("nm", "-u", f"{stem}.o", folder=folder).split()) - {"U"}
    return Footprint(sum(sizes.values()), sizes.get("rodata", 0), max(map(deepest, frames)), calls)


def emulated(*sources: Path) -> int:
    """What the sources' `main` returns on an emulated MPS2 board."""
    folder = sources[0].parent
    (folder / "start.c").write_text(_START)
    (folder / "layout.ld").write_text(_LAYOUT)
    linking = ["-nostartfiles", "-T", "layout.ld", "-Wl,-e0,--no-warn-rwx-segments", "-lm", "-o", "image"]
    _output("gcc", *_FLAGS, "start.c", *(source.name for source in sources), *linking, folder=folder)
    board = ["qemu-system-arm", "-M", "mps2-an386", "-nodefaults", "-display", "none", "-semihosting"]
    return subprocess.run([*board, "-kernel", "image"], cwd=folder, capture_output=True, timeout=120).returncode
