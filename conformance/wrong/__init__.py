"""Wrong implementations. Each is the plain one with one of the mistakes in mistakes.toml.

To see one fail, run: fbfgs-conformance --impl fbfgs_conformance.wrong:PublishedSign
"""

import re
import sys
import tomllib
from pathlib import Path
from types import ModuleType

from .. import right
from ..right.plain import Plain

MISTAKES = tomllib.loads(Path(__file__).with_name("mistakes.toml").read_text(encoding="utf-8"))


def source_of(file: str) -> str:
    return Path(right.__file__).with_name(file).read_text(encoding="utf-8")


def adapter_in(source: str) -> type[Plain]:
    """The adapter class that a changed copy of plain.py or plain_l.py defines."""
    module = sys.modules["changed_plain"] = ModuleType("changed_plain")  # dataclasses look it up
    module.__package__ = right.__name__
    exec(source, vars(module))
    return getattr(module, "PlainL", module.Plain)


def __getattr__(name: str) -> type[Plain]:
    if name not in MISTAKES:
        raise AttributeError(f"there is no mistake called {name!r} in mistakes.toml")
    source = source_of(MISTAKES[name].get("file", "plain.py"))
    for old, new in MISTAKES[name]["edit"].items():
        assert source.count(old) == 1, f"{name} edits {old!r}, which must occur exactly once"
        indentation = re.findall(rf"^( *).*{re.escape(old)}", source, re.MULTILINE)[0]
        source = source.replace(old, new.replace("\n", f"\n{indentation}"))
    return adapter_in(source)
