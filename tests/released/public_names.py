"""The names that users' scripts rely on, as the installed precontour has them.

It uses public names alone, so it runs under any release.
"""

import inspect
import json
import shutil
from contextlib import chdir
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.signal import lsim
from typer.main import get_command
from typer.testing import CliRunner

FILES = Path(__file__).parent / "0.1.0"  # any release reads these
IMPORTS = {
    "precontour": "optimize verify load_machine Result Weights Machine __version__ "
    "InputError NoResultError PrecontourError "
    "excite identify learn Excited Identified Learned LogOptions",
    "precontour.core.errors": "InputError",
    "precontour.core.reference": "Rows",
    "precontour.gcode_io.tables.format": "TableFormat TableContext",
}


def application():
    script = entry_points(group="console_scripts")["precontour"]
    return import_module(script.module).app


def run(command):
    """The object that a command prints under --json."""
    done = CliRunner().invoke(application(), [*command.split(), "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def log_run(table, log, stiffness=1.0):
    """Play at most 1.5 s of a table on the loops of fitted.toml, by SciPy."""
    rows, columns = np.genfromtxt(table, delimiter=",", names=True, max_rows=1500), []
    for axis, kp in (("x", 10000 * stiffness), ("y", 11000 * stiffness)):
        command = np.pad(rows[axis], (0, 100), "edge")
        time = np.arange(len(command)) * 0.001
        position = lsim(([140, kp], [1, 140, kp]), command - command[0], time)[1] + command[0]
        columns += [command, position + np.random.default_rng(1).normal(0, 1e-4, len(time))]
    header = "t_s,x_cmd_mm,x_pos_mm,y_cmd_mm,y_pos_mm"
    np.savetxt(log, np.column_stack([time, *columns]), "%.6f", ",", header=header, comments="")


def python_names():
    for module, names in IMPORTS.items():
        for name in names.split():
            if (value := getattr(import_module(module), name, None)) is None:
                continue
            yield f"{module}.{name}"
            if callable(value) and name != "Machine":  # which only `load_machine` makes
                yield from _parameters(f"{module}.{name}", value)
    package = import_module("precontour")
    yield from (f"__all__: {name}" for name in package.__all__)
    machine = package.load_machine(FILES / "fitted.toml")
    result = package.verify(FILES / "programs/part.nc", FILES / "tables/part.csv", machine)
    attributes = {
        "Machine": (machine, "name period tolerance margin"),
        "Result": (result, "ok as_dict"),
        **{
            name: (getattr(package, name), "as_dict")
            for name in ("Excited", "Identified", "Learned")
        },
        "Result.baseline": (result.baseline, "cycle_time_s max_error_mm nominal_error_mm"),
        "Result.passed_through": (result.passed_through[0], "first_line last_line reason"),
        "PrecontourError": (package.PrecontourError("cause"), "cause remedy file line"),
    }
    for owner, (value, names) in attributes.items():
        yield from (f"{owner}.{name}" for name in names.split() if hasattr(value, name))


def _parameters(owner, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        yield f"{owner}({parameter.name}=)"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{owner}({parameter.name} at {place})"
        if parameter.default is not parameter.empty:
            yield f"{owner}({parameter.name} optional)"


def command_names(command=None, path="precontour"):
    command = command or get_command(application())
    yield path
    for parameter in command.params:
        if parameter.param_type_name == "option":
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield f"{path} {flag}" + " VALUE" * (not parameter.is_flag)
    for name, inner in getattr(command, "commands", {}).items():
        yield from command_names(inner, f"{path} {name}")


def json_keys():
    with TemporaryDirectory() as scratch, chdir(shutil.copytree(FILES, Path(scratch, "files"))):
        printed = {
            "optimize": run("optimize programs/part.nc -m fitted.toml -o new.csv"),
            "verify": run("verify programs/part.nc tables/part.csv -m fitted.toml"),
            "batch": run("batch programs/part.nc -m fitted.toml -f pt -o new --jobs 1"),
            "excite": run("excite -m fitted.toml -o test.csv"),
        }
        printed["summary"] = json.loads(Path("new/precontour-summary.json").read_bytes())
        columns = Path("new/precontour-summary.csv").read_text().splitlines()[0].split(",")
        log_run("test.csv", "test.log")
        log_run("tables/part.csv", "run.log", 0.8)
        printed["identify"] = run("identify test.log -m fitted.toml -o new.toml --axis x --no-plot")
        printed["learn"] = run(
            "learn programs/part.nc tables/part.csv run.log -m fitted.toml -o next.csv"
        )
    yield from (f"summary column {place}: {name}" for place, name in enumerate(columns))
    for command, value in printed.items():
        yield from _keys(command, value)


def _keys(path, value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from _keys(f"{path}.{key}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from _keys(f"{path}[]", inner)


KINDS = {"python": python_names, "commands": command_names, "json": json_keys}

if __name__ == "__main__":
    print(json.dumps({kind: sorted(set(names())) for kind, names in KINDS.items()}, indent=0))
