"""A program written against a released songkin keeps working."""

from importlib import import_module

import pytest
import surface

RELEASED = set(surface.RECORD.read_text().splitlines())
IMPORTS = {fact for fact in RELEASED if fact.startswith("import ")}


@pytest.fixture(scope="module")
def current(tmp_path_factory):
    return surface.facts(tmp_path_factory.mktemp("surface"))


def is_requirement(fact):
    return ": requires " in fact


def test_every_released_name_is_importable_where_it_was():
    for fact in IMPORTS:
        module, name = fact.removeprefix("import ").split(":")
        assert hasattr(import_module(module), name), fact


def test_nothing_released_has_gone_and_nothing_more_is_required(current):
    gone = {fact for fact in RELEASED - IMPORTS - current if not is_requirement(fact)}
    assert sorted(gone) == []

    released_subjects = {fact.partition(": ")[0] for fact in RELEASED}
    newly_required = {fact for fact in current - RELEASED if is_requirement(fact)}
    assert sorted(fact for fact in newly_required if fact.partition(": ")[0] in released_subjects) == []
