"""The user's name starts every public C identifier, so a public one can equal one that somebody else chose.

The name `half` gives the function `half_step`, and the Kalman filter's source has a constant of that name.
A private identifier gives way. One of the C library cannot, so the user is told of it.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence

# This letter has two cases, and is in no identifier, comment or file name of an export.
_STAND_IN = "\N{CIRCLED LATIN SMALL LETTER N}"
_TOKEN = re.compile(rf'/\*.*?\*/|"[^"\n]*"|[\w{_STAND_IN}{_STAND_IN.upper()}]+', re.DOTALL)

# The identifiers of ISO C, POSIX and Windows that end like a public one, each with its header.
_LIBRARY_IDENTIFIERS = {
    **dict.fromkeys(("F_OK", "R_OK", "W_OK", "X_OK"), "unistd.h"),
    **dict.fromkeys(("atomic_init", "atomic_flag_clear"), "stdatomic.h"),
    **dict.fromkeys(("cnd_init", "mtx_init"), "threads.h"),
    **{f"pthread_{part}_init": "pthread.h" for part in ("attr", "barrier", "cond", "mutex", "rwlock", "spin")},
    "EAI_OVERFLOW": "netdb.h",
    "FE_OVERFLOW": "fenv.h",
    "S_OK": "windows.h",
    "aio_init": "aio.h",
    "res_init": "resolv.h",
    "sem_init": "semaphore.h",
    "si_status": "signal.h",
}
_LIBRARY_HEADERS = re.compile(
    "(assert|complex|ctype|errno|features|fenv|inttypes|iso646|limits|locale|memory|pthread|setjmp|signal|stdalign"
    r"|stdarg|stdatomic|stdbool|stdint|stdio|stdlib|strings?|tgmath|threads|time|uchar|unistd|wchar|wctype)\.h",
    re.IGNORECASE,
)


def without_collisions(generate: Callable[[str], Sequence[str]], name: str) -> list[str]:
    """The C files that `generate` gives for `name`, where a private identifier that is also public ends in `_`.

    They are generated for a stand-in of the same length, which tells the public identifiers from the private ones.
    """
    stand_in = _STAND_IN * len(name)

    def named(text: str) -> str:
        return text.replace(stand_in, name).replace(stand_in.upper(), name.upper())

    texts = generate(stand_in)
    words = _words(texts)
    public = {named(word) for word in words if named(word) != word}

    def renamed(token: re.Match[str]) -> str:
        word = token[0]
        if word in public:
            while word in words:
                word += "_"
        return word

    return [named(_TOKEN.sub(renamed, text)) for text in texts]


def library_collisions(header_file: str, header: str) -> Iterator[str]:
    """A note on each thing in an exported header that may clash with the C library in the user's program."""
    for word in sorted(_words([header]) & _LIBRARY_IDENTIFIERS.keys()):
        yield f"<{_LIBRARY_IDENTIFIERS[word]}> also has {word}. If your program uses it, choose another --name."
    if _LIBRARY_HEADERS.fullmatch(header_file):
        yield f"{header_file} hides the C library's if its folder is on the include path. Then name another output."


def _words(texts: Sequence[str]) -> set[str]:
    """The identifiers and numbers outside comments and strings."""
    return {token for text in texts for token in _TOKEN.findall(text) if token[0] not in '/"'}
