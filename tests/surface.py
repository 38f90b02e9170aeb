"""What other people's programs can rely on, as a set of facts about each public thing.

`data/release/surface.json` holds what these functions gave for the release. A fact may be added but
never lost, except one that starts with "needs": that may be lost but never added.
"""

import dataclasses
import inspect
import json
import typing
from collections import defaultdict

import typer
from pydantic import BaseModel, TypeAdapter

import campaign
from campaign.cli import app
from cluster_profiles.profile import SHIPPED, Profile


def broken(released, today):
    """Each fact of the release that no longer holds, and each new demand."""
    faults = [f"{owner} has gone" for owner in released if owner not in today]
    for owner in (owner for owner in released if owner in today):
        old, new = set(released[owner]), set(today[owner])
        faults += [f"{owner} lost: {f}" for f in sorted(old - new) if not f.startswith("needs ")]
        faults += [f"{owner} now {f}" for f in sorted(new - old) if f.startswith("needs ")]
    return faults


def python():
    found = {"campaign": {*dir(campaign), *(f"exports {name}" for name in campaign.__all__)}}
    things = {name: getattr(campaign, name) for name in dir(campaign)}
    things["FailureProbability"] = typing.get_type_hints(campaign.failure_probability)["return"]
    for name, thing in things.items():
        if inspect.isfunction(thing):
            found[name] = arguments(thing)
        elif inspect.isclass(thing):
            found |= _members(name, thing)
    for name in ("Campaign", "Output", "Quantity", "Run"):
        found[f"{name}()"] = arguments(things[name])
    found["Formula.__call__"] = arguments(campaign.Formula.__call__)
    for name in ("File", "Template"):
        value = TypeAdapter(things[name]).validate_python(str(SHIPPED["local"]))
        found[name] |= set(vars(value))
    return found


def _members(name, cls):
    names = {n for n in dir(cls) if not n.startswith("_")} - {*dir(BaseModel), *dir(Exception)}
    methods = {n for n in names if inspect.isfunction(getattr(cls, n))}
    facts = {f"{n}()" if n in methods else n for n in names}
    facts |= {f"needs {n}()" for n in getattr(cls, "__abstractmethods__", ())}
    facts |= set(getattr(cls, "model_fields", ()))
    if dataclasses.is_dataclass(cls):
        facts |= {field.name for field in dataclasses.fields(cls)}
    facts |= {f"is {b.__name__}" for b in cls.__mro__[1:-1] if b.__module__ == "builtins"}
    return {name: facts} | {f"{name}.{n}": arguments(getattr(cls, n)) for n in methods}


def arguments(function):
    facts = set()
    for place, (name, given) in enumerate(inspect.signature(function).parameters.items()):
        if given.kind in (given.VAR_POSITIONAL, given.VAR_KEYWORD):
            facts.add(given.kind.description)
        elif name != "self":
            facts.add(name if given.kind == given.KEYWORD_ONLY else f"{place}: {name}")
            required = given.default is given.empty
            facts.add(f"needs {name}" if required else f"{name} = {given.default!r}")
    return facts


def commands():
    root, found = typer.main.get_command(app), {}
    for name, command in {"campaign": root, **root.commands}.items():
        places = [p for p in command.params if p.param_type_name == "argument"]
        facts = {f"argument {place}" for place in range(len(places))}
        facts |= {f"needs argument {place}" for place, p in enumerate(places) if p.required}
        for option in (p for p in command.params if p not in places):
            value = "" if option.is_flag else " VALUE..." if option.multiple else " VALUE"
            facts |= {flag + value for flag in option.opts}
            facts |= {f"needs {option.opts[0]}"} if option.required else set()
        found[name] = facts
    return found


def profile():
    return tables("profile", Profile.model_json_schema()) | {"shipped": set(SHIPPED)}


def tables(name, schema):
    """Each table of a JSON Schema, with its keys, their defaults and their choices."""
    found = defaultdict(set)

    def visit(node, table, key):
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]] | node
        choices = [*node.get("enum", ()), *([node["const"]] if "const" in node else ())]
        found[table] |= {f"{key} may be {choice}" for choice in choices}
        for branch in (*node.get("anyOf", ()), *node.get("oneOf", ())):
            visit(branch, table, key)
        for part, suffix in (("items", "[]"), ("additionalProperties", ".*")):
            if isinstance(node.get(part), dict):
                visit(node[part], table, key + suffix)
        keys = node.get("properties", {})
        tags = [keys[k].get("const") for k in ("distribution", "solver", "kind") if k in keys]
        own = ".".join(filter(None, [table, key])) + "".join(f"({tag})" for tag in tags if tag)
        for inner, value in keys.items():
            found[own].add(inner)
            if isinstance(value.get("default"), str | int | float):
                found[own].add(f"{inner} = {json.dumps(value['default'])}")
            if inner in node.get("required", ()):
                found[own].add(f"needs {inner}")
            visit(value, own, inner)

    visit(schema, name, "")
    return found


def keys(value, path=""):
    """The path of every key in some JSON."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, f"{path}[]")}
    inner = value.items() if isinstance(value, dict) else ()
    paths = {f"{path}.{key}".lstrip("."): item for key, item in inner}
    return {*paths, *(key for name, item in paths.items() for key in keys(item, name))}


def answers(done):
    found = {f"results of {name}": keys(r) for name, r in done.results["analyses"].items()}
    found["results"] = set(done.results)
    found["status"] = keys(done.status)
    found["provenance"] = set(done.provenance)
    return found
