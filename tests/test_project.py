"""The public interface, the direction of the imports, and what importing costs."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import radiolens as rl
from radiolens._cli import commands
from tools.sync import ROOT, sources

LAYERS = ["base", "theory", "tables", "catalog", "population", "sky", "mock", "report", "top", "checks"]
HEAVY = {"numpy", "sympy", "scipy", "matplotlib", "astropy", "numba", "camb", "ducc0", "dask", "jinja2"}


def parameters(name, function):
    """A line for each parameter, so that a new keyword changes no old line."""
    for index, p in enumerate(inspect.signature(function).parameters.values()):
        place = {p.KEYWORD_ONLY: "keyword", p.VAR_KEYWORD: "any keyword"}.get(p.kind, f"position {index}")
        default = "" if p.default is p.empty else f" = {p.default!r}"
        yield from [f"{name}({p.name}{default}): {place}"] * (p.name != "self")


def interface():
    for name in rl.__all__:
        yield name
        if (thing := getattr(rl, name)) is not rl.InputError:
            yield from parameters(name, thing)
        bases = thing.__mro__[::-1] if inspect.isclass(thing) else ()
        members = {}
        for base in (base for base in bases if base.__module__.startswith("radiolens")):
            members |= {**vars(base), **inspect.get_annotations(base)}
        for member in sorted(member for member in members if not member.startswith("_")):
            yield f"{name}.{member}"
            if inspect.isfunction(members[member]):
                yield from parameters(f"{name}.{member}", members[member])
    for name, command in commands.commands.items():
        for option in command.params:
            yield f"radiolens {name} {' '.join(option.opts + option.secondary_opts)}: key {option.name}"


def test_the_public_interface_is_the_pinned_one():
    pinned, found = (
        set(Path(__file__).with_name("interface.txt").read_text("utf-8").splitlines()),
        set(interface()),
    )
    assert not pinned - found, "programs that use these would break"
    assert not found - pinned, "these are new: add them to interface.txt, or make them private"


def test_every_module_is_private_and_every_public_name_documented():
    assert all(path.name.startswith("_") for path in sources(ROOT / "radiolens", "*.py"))
    assert all(inspect.getdoc(getattr(rl, name)) for name in rl.__all__)


def test_imports_run_one_way():
    def layer(parts):
        return LAYERS.index(parts[0] if parts and parts[0] in LAYERS else "top")

    edges = set()
    for path in sources(ROOT / "radiolens", "*.py"):
        folder = path.parent.relative_to(ROOT / "radiolens").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom | ast.Import):
                level = getattr(node, "level", 0)
                start = ["radiolens", *folder[: len(folder) + 1 - level]] if level else []
                for alias in node.names:
                    whole = [
                        *start,
                        *filter(None, f"{getattr(node, 'module', '') or ''}.{alias.name}".split(".")),
                    ]
                    edges |= (
                        {(layer(folder), layer(whole[1:]), path.name)} if whole[0] == "radiolens" else set()
                    )
    assert {used for _, used, _ in edges} == set(
        range(len(LAYERS))
    )  # the checks come last: nothing else uses them
    assert [edge for edge in edges if edge[1] > edge[0]] == []


@pytest.mark.parametrize(
    ("arguments", "needed"),
    [
        (["-c", "import radiolens"], set()),
        (["-m", "radiolens", "analyze", "--help"], set()),
        (
            ["-c", "from radiolens._cli import run; assert run('analyze a --out b --nside 7'.split()) == 2"],
            {"numpy"},
        ),
        (["-c", "from radiolens import forecast"], {"numpy"}),
    ],
)
def test_no_heavy_library_is_loaded(arguments, needed):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True
    )
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "radiolens" in loaded and loaded & HEAVY == needed
