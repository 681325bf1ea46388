"""The public interface as lines of `kind subject: words`, and what a change in them breaks.

Record a release from its own checkout. A record never changes.

    PYTHONPATH=.:tests python -m released.interface > tests/released/interfaces/COMMIT.txt
"""

import dataclasses
import importlib
import inspect
import json
import tempfile
from pathlib import Path

import numpy as np
import typer.main
from released.storing import sampled_spring, unpacked
from typer.testing import CliRunner

import openmm_tss
from openmm_tss import emus, estimators, rare_events, sams, tss
from openmm_tss.cli.main import app

LEGEND = """\
# Written by tests/released/interface.py. Names are relative to openmm_tss; f() is what f returns.
# names: in a module        bases: of a class        attributes: of an instance        tuple: its fields
# parameters: as in Python  arguments, flags: [optional], repeats..., --takes=X        settings: keys
"""
# As docs/python.md lists them. None stands for the module's __all__.
MODULES = {
    "": None,
    ".estimators": None,
    ".emus": None,
    ".rare_events": None,
    ".tss": ["RungGraph", "TssOptions", "grid_graph", "line_graph", "star_graph"],
    ".sams": ["GainOptions", "SamsOptions"],
    ".cli.main": ["main"],
}


def describe():
    return dict([*_python(), *_command("openmm-tss", typer.main.get_command(app)), *_settings()])


def read(path):
    lines = [line.partition(":") for line in path.read_text("utf-8").splitlines() if line[:1] != "#"]
    return {subject: words.split() for subject, _, words in lines}


def breaks(released, present):
    """A sentence for each line of a release that its users can no longer rely on."""
    for subject, old in released.items():
        new, kind = present.get(subject), subject.split()[0]
        if new is None:
            yield f"{subject}: gone"
        elif faults := _RULES.get(kind, _missing)(old, new):
            yield f"{subject}: {' '.join(faults)} (it is now: {' '.join(new)})"


def _missing(old, new):
    return [word for word in old if word not in new]


def _changed_tuple(old, new):
    """Even one more field breaks unpacking."""
    return old if old != new else []


def _changed_parameters(old, new):
    (old_order, old_names), (new_order, new_names) = _parameters_in(old), _parameters_in(new)
    faults = [name for place, name in enumerate(old_order) if new_order[place : place + 1] != [name]]
    faults += [
        name + default
        for name, default in old_names.items()
        if name not in new_names or default not in ("", new_names[name])
    ]
    faults += [
        name
        for name, default in new_names.items()
        if not default and name[0] != "*" and name not in old_names
    ]
    return list(dict.fromkeys(faults + ["/"] * ("/" in new and "/" not in old)))


def _parameters_in(words):
    """The names that can be given by position, and the default of every name."""
    named = [word.partition("=") for word in words if word != "/"]
    names = [name for name, _, _ in named]
    end = next((place for place, name in enumerate(names) if name[0] == "*"), len(names))
    return names[:end], {name: sign + default for name, sign, default in named if name != "*"}


def _changed_arguments(old, new):
    faults = [word for place, word in enumerate(old) if not _serves(new[place : place + 1], word)]
    return faults + [word for word in new[len(old) :] if word[0] != "["]


def _changed_flags(old, new):
    faults = [word for word in old if not _serves(new, word)]
    return faults + [word for word in new if word[0] != "[" and not {word, word.rstrip(".")} & {*old}]


def _serves(words, old):
    """It may have become optional, or have come to repeat."""
    return any(word in (old, f"[{old}]", f"{old}...", f"[{old.strip('[]')}...]") for word in words)


_RULES = {
    "tuple": _changed_tuple,
    "parameters": _changed_parameters,
    "arguments": _changed_arguments,
    "flags": _changed_flags,
}


def _python():
    public = {}
    for path, listed in MODULES.items():
        module = importlib.import_module(f"openmm_tss{path}")
        names = sorted(name for name in listed or module.__all__ if hasattr(module, name))
        yield f"names openmm_tss{path}", names
        public |= {f"{path}.{name}"[1:]: getattr(module, name) for name in names}
    instances, returned = _examples()
    by_class = {type(each): each for each in instances}
    for name, thing in public.items():
        if inspect.isclass(thing):
            yield from _class(name, thing, by_class.get(thing), public)
            if not _is_inherited(thing, "__init__") or not _is_inherited(thing, "__new__"):
                yield f"parameters {name}", _parameters(thing)
        elif callable(thing):
            yield f"parameters {name}", _parameters(thing)
    for name, instance in returned.items():
        yield from _class(name, type(instance), instance, public)


def _class(name, cls, instance, public):
    # Only public and foreign bases count: the others may be renamed.
    bases = [each for each, base in public.items() if base in cls.__mro__[1:]]
    bases += [base.__name__ for base in cls.__mro__[:-1] if _home(base) in ("builtins", "openmm")]
    if bases:
        yield f"bases {name}", bases
    members = {*dir(cls), *getattr(instance, "__dict__", ())}
    members |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    # `this` is OpenMM's pointer.
    members = sorted(each for each in members - {"this"} if each[0] != "_" and not _is_inherited(cls, each))
    methods = [each for each in members if _is_method(getattr(cls, each, None))]
    if issubclass(cls, tuple):
        yield f"tuple {name}", list(cls._fields)
    if attributes := _missing(members, methods):
        yield f"attributes {name}", attributes
    for method in methods:
        yield f"parameters {name}.{method}", _parameters(getattr(cls, method))


def _home(cls):
    return cls.__module__.partition(".")[0]


def _is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def _is_inherited(cls, name):
    """From Python or OpenMM, whose versions are not ours to pin. A Protocol has no constructor of its own."""
    owner = next((base for base in cls.__mro__ if name in vars(base)), cls)
    return _home(owner) != "openmm_tss" or getattr(getattr(cls, name, None), "__module__", "") == "typing"


def _parameters(function):
    fields = dataclasses.fields(function) if dataclasses.is_dataclass(function) else ()
    factories = {each.name: each.default_factory for each in fields if callable(each.default_factory)}
    parameters = []
    for each in inspect.signature(function).parameters.values():
        default = factories[each.name]() if each.name in factories else each.default
        default = default if default is each.empty else _Literal(default)
        parameters.append(each.replace(annotation=each.empty, default=default))
    return [word for word in str(inspect.Signature(parameters))[1:-1].split(", ") if word]


class _Literal:
    """A default as one word, which stays the same when its class moves or gains a field."""

    def __init__(self, value):
        self._value = value

    def __repr__(self):
        value = self._value
        if dataclasses.is_dataclass(value):
            given = [
                each.name for each in dataclasses.fields(value) if getattr(value, each.name) != each.default
            ]
            inside = ",".join(f"{name}={_Literal(getattr(value, name))!r}" for name in given)
            return f"{type(value).__name__}({inside})"
        return repr(value.tolist() if isinstance(value, np.ndarray) else value).replace(" ", "")


def _examples():
    """Instances show the attributes that constructors set, and the types that have no public name."""
    with tempfile.TemporaryDirectory() as folder:
        directory = unpacked("campaign-b27c25f", Path(folder)) / "campaign"
        campaign, result = openmm_tss.analyze(directory), openmm_tss.analyze(directory / "runs" / "0001")
    simulation, sampler = sampled_spring("device-tss")
    simulation.step(40)

    centers = np.arange(2.0)
    samples = np.random.default_rng(1).normal(centers[:, None], size=(2, 100))
    u_kn, states = (samples.ravel() - centers[:, None]) ** 2 / 2, np.repeat([0, 1], 100)
    mbar, bias = estimators.mbar(u_kn, [100, 100]), emus.HarmonicBias(centers, 1.0)
    fit = emus.solve(samples, bias)
    pool, source, sink = rare_events.Pool([[0.0]]), rare_events.Region(-1, 1), rare_events.Region(2, 3)
    instances = [
        *(result, sampler, simulation.integrator, tss.line_graph(4), tss.TssOptions(), sams.SamsOptions()),
        estimators.Profile(centers, 0, np.subtract),
        *(bias, emus.HatBias(centers, 1.0), emus.IndicatorBias(centers, 1.0), emus.CustomBias(np.add, 2)),
        *(fit, fit.windows, fit.average(samples), fit.marginal([-1.0, 0.0, 1.0])),
        emus.DisconnectedError("", [], (0, 1), None),
        *(pool, sink, rare_events.Grid([centers]), rare_events.Voronoi(centers[:, None])),
        rare_events.WeightedEnsemble(pool, sink, rare_events.EnsembleOptions(), 1),
        rare_events.MultilevelSplitting(pool, source, sink, rare_events.SplittingOptions(), 1),
    ]
    returned = {
        "Result.results[]": result.results[0],
        "analyze(campaign)": campaign,
        "analyze(campaign).entries[]": campaign.entries[0],
        "analyze(campaign).agreement": campaign.agreement,
        "analyze(campaign).agreement.points[]": campaign.agreement.points[0],
        "analyze(campaign).agreement.rmse": campaign.agreement.rmse,
        "TimesSquareSampler.analysis()": sampler.analysis(),
        "mbar()": mbar,
        "mbar().expectations()": mbar.expectations(samples.ravel()),
        "estimators.forward_backward()": estimators.forward_backward(u_kn, states, points=2),
    }
    return instances, returned


def _command(name, command):
    arguments, flags = [], []
    for each in command.params:
        if each.param_type_name == "argument":
            words, spellings = arguments, [(each.metavar or each.name).strip("[].").upper().replace(" ", "_")]
        else:
            value = "" if each.is_flag or each.count else "=" + ",".join("X" * each.nargs)
            words, spellings = flags, [flag + value for flag in each.opts + each.secondary_opts]
        repeats = "..." * (each.multiple or each.nargs == -1 or getattr(each, "count", False))
        words += [word + repeats if each.required else f"[{word}{repeats}]" for word in spellings]
    yield f"arguments {name}", arguments
    yield f"flags {name}", sorted(flags)
    for word, each in sorted(getattr(command, "commands", {}).items()):
        yield from _command(f"{name} {word}", each)


def _settings():
    schema = json.loads(CliRunner().invoke(app, ["schema"], catch_exceptions=False).stdout)
    for case in schema["allOf"]:
        yield from _section(case["if"]["properties"]["job"]["const"], case["then"], schema["definitions"])


def _section(name, node, definitions):
    if keys := _keys(node, definitions):
        yield f"settings {name}", sorted(keys)
        for key in sorted(keys):
            yield from _section(f"{name}.{key}", keys[key], definitions)


def _keys(node, definitions):
    """Of a section, whether it stands alone, in a list or among alternatives."""
    inner = [*node.get("anyOf", []), *node.get("oneOf", []), *node.get("allOf", []), node.get("items")]
    inner.append(definitions.get(node.get("$ref", "").rpartition("/")[2]))
    found = [_keys(each, definitions) for each in inner if isinstance(each, dict)]
    return {key: value for keys in [*found, node.get("properties", {})] for key, value in keys.items()}


if __name__ == "__main__":
    print(LEGEND, end="")
    for subject, words in describe().items():
        print(f"{subject}:", *words)
