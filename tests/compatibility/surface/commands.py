"""The facts of the `tailwatch` command."""

import inspect

import typer

from monitor.cli import app
from tests.compatibility.surface.annotations import alternatives


def command_facts():
    return dict(_command("command tailwatch", typer.main.get_command(app)))


def _command(path, command):
    yield path, {}
    declared = inspect.signature(command.callback, eval_str=True).parameters
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        kinds = alternatives(declared[each.name].annotation)
        fact = {"takes": [kind for kind in kinds if kind != "null"]}
        fact |= {"required": True} if each.required else {"default": str(each.default)}
        bounds = {"low": getattr(each, "min", None), "high": getattr(each, "max", None)}
        fact |= {key: value for key, value in bounds.items() if value is not None}
        # An argument is known by its place, whatever it is called.
        names = [f"#{arguments.index(each) + 1}"] if each in arguments else each.opts
        for name in names:
            yield f"{path} {name}", fact
        for name in each.secondary_opts:
            yield f"{path} {name}", {"negates": each.opts[0]}
        for variable in [each.envvar] if isinstance(each.envvar, str) else each.envvar or ():
            yield f"{path} {names[0]} ${variable}", {}
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _command(f"{path} {name}", subcommand)
