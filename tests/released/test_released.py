"""Whatever a release offered keeps working. Additions are welcome, and a release's record is never edited."""

import json
from pathlib import Path

import pytest

from tests.released import record

RELEASES = {path.stem: json.loads(path.read_text("utf-8")) for path in sorted(Path(__file__).parent.glob("*.json"))}
each_release = pytest.mark.parametrize("released", RELEASES.values(), ids=RELEASES)


def broken_parameters(old, new):
    """The parameters through which a call that worked would now fail, or mean something else."""
    places = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        new_place, new_kind, new_default = places.pop(name, (None, None, None))
        reachable = new_kind in (kind, "POSITIONAL_OR_KEYWORD") and (new_place == place or "POSITIONAL_" not in kind)
        if not reachable or default not in (None, new_default):
            yield name
    yield from (name for name, (_, kind, default) in places.items() if default is None and not kind.startswith("VAR"))


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda data, order, extra=0, *, more=1, seed=0, **rest: 0, []),
        (lambda data, order=None, seed=0: 0, []),
        (lambda order, data, *, seed=0: 0, ["data", "order"]),
        (lambda data, *, order, seed=0: 0, ["order"]),
        (lambda data, order, *, seed=1: 0, ["seed"]),
        (lambda data, order, *, key=0: 0, ["seed"]),
        (lambda data, order, *, seed=0, needed: 0, ["needed"]),
    ],
)
def test_breaks_are_told_from_additions(changed, broken):
    old = record.parameters(lambda data, order, *, seed=0: 0)
    assert list(broken_parameters(old, record.parameters(changed))) == broken


@each_release
def test_signatures(released):
    now = record.signatures()
    assert released["signatures"].keys() - now.keys() == set()
    broken = {name: list(broken_parameters(old, now[name])) for name, old in released["signatures"].items()}
    assert {name: parameters for name, parameters in broken.items() if parameters} == {}


@each_release
def test_attributes_and_columns(released):
    now = record.attributes()
    assert released["attributes"].keys() - now.keys() == set()
    assert [
        (owner, name) for owner, old in released["attributes"].items() for name in old if name not in now[owner]
    ] == []


@each_release
def test_flags(released):
    now = record.flags()
    assert released["flags"].keys() - now.keys() == set()
    for flag, takes in now.items():
        old = released["flags"].get(flag, {})
        new_command = not any(each.split()[0] == flag.split()[0] for each in released["flags"])
        assert new_command or old.get("required") or not takes.get("required"), flag
        if old:
            assert (takes["values"], takes["default"]) == (old["values"], old["default"]), flag
            assert not takes["choices"] or set() < set(old["choices"]) <= set(takes["choices"]), flag
