"""The record of what has been promised, and what breaks a promise."""

import json
from pathlib import Path

RECORD = Path(__file__).with_name("promised.json")


def promised():
    return json.loads(RECORD.read_text(encoding="utf-8"))


def record(entries):
    lines = [f"{json.dumps(name)}: {json.dumps(items)}" for name, items in sorted(entries.items())]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def breaks(old, new):
    """What would stop a program that was written against `old`."""
    found = [f"{name} is gone" for name in old if name not in new]
    for name in old.keys() & new.keys():
        compare = _signature_breaks if name.endswith("()") else _losses
        found += [f"{name} {fault}" for fault in compare(old[name], new[name])]
    return sorted(found)


def _losses(old, new):
    return [f"lost {item}" for item in old if item not in new]


def _signature_breaks(old, new):
    before, after = (dict(item.partition("=")[::2] for item in items if item != "*") for items in (old, new))
    faults = _losses(before, after)
    faults += [f"now needs {name}" for name, default in after.items() if name not in before and not default]
    faults += [
        f"changed the default of {name}"
        for name, default in before.items()
        if default not in ("", after.get(name, default)) and not (default == "..." and after[name])
    ]
    places = _positional(old)
    return faults or ["moved an argument"] * (_positional(new)[: len(places)] != places)


def _positional(items):
    names = [item.partition("=")[0] for item in items]
    return names[: names.index("*")] if "*" in names else names
