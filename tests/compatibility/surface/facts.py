"""The public surface as facts, one a line, and which changes to them break a program.

A fact's name is a path of words, whose last word is a part of what the others name. It may say:

    takes, gives   the alternatives of a type; those that start with "=" are single values
    required       a caller must supply it
    low, high      bounds on what is taken
    anything else  such as default, position or always: it must stay as it is
"""

import json


def write_facts(path, facts):
    lines = (f"{json.dumps(name)}: {json.dumps(facts[name])}" for name in sorted(facts))
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def read_facts(path, subjects):
    facts = json.loads(path.read_text())
    return {name: fact for name, fact in facts.items() if name.split()[0] in subjects}


def breaks(released, current):
    """What a program written against `released` would trip over in `current`, in words."""
    found = []
    for name, old in released.items():
        if name in current:
            found += [f"{name}: {change}" for change in _changes(old, current[name])]
        else:
            found.append(f"{name}: is gone")
    for name, new in current.items():
        if name not in released and new.get("required") and name.rpartition(" ")[0] in released:
            found.append(f"{name}: is new and required")
    return found


def _changes(old, new):
    for key in dict.fromkeys([*old, *new]):
        before, after = old.get(key), new.get(key)
        if key in _RULES:
            kept = _RULES[key](before, after)
        else:
            kept = key not in old or (key in new and before == after)
        if not kept:
            yield f"{key} was {json.dumps(before)}, and is {json.dumps(after)}"


def _still_takes(before, after):
    return "any" in (after or ()) or set(before or ()) <= set(after or ())


def _still_gives(before, after):
    """A reader must expect a new value of an enumeration, but not a new type such as null."""
    if not before or "any" in before:
        return True
    added = set(after or ()) - set(before)
    enumerated = any(each.startswith("=") for each in before)
    return set(before) <= set(after or ()) and all(enumerated and a[0] == "=" for a in added)


_RULES = {
    "takes": _still_takes,
    "gives": _still_gives,
    "required": lambda before, after: before or not after,
    "low": lambda before, after: after is None or (before is not None and after <= before),
    "high": lambda before, after: after is None or (before is not None and after >= before),
}
