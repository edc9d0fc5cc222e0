"""Who drives whom, in a recording or a run."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any


def __getattr__(name: str) -> Any:
    for path in sorted(Path(__file__).parent.glob("*.py")):
        if re.search(rf"^(def|class) {re.escape(name)}\b", path.read_text(encoding="utf-8"), re.MULTILINE):
            return getattr(import_module(f"{__name__}.{path.stem}"), name)
    raise AttributeError(name)
