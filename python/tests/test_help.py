"""What help() shows of the public names."""

import inspect
import pydoc
import re

import pytest

import deepcgs
from deepcgs._options import OPTIONS


def public_objects():
    """Yields each exported name, and each public method and property of the exported classes."""
    for name in deepcgs.__all__:
        exported = getattr(deepcgs, name)
        yield name, exported
        for member, value in vars(exported).items() if inspect.isclass(exported) else ():
            is_method = inspect.isfunction(value) or isinstance(value, classmethod | property)
            if is_method and not member.startswith("_"):
                yield f"{name}.{member}", getattr(exported, member)


PUBLIC = dict(public_objects())


def help_of(subject):
    return pydoc.plain(pydoc.render_doc(subject))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_begins_with_a_sentence_on_one_line(name):
    summary = inspect.cleandoc(PUBLIC[name].__doc__ or "").split("\n\n")[0]
    assert summary.endswith(".") and "\n" not in summary


@pytest.mark.parametrize("name", deepcgs.__all__)
def test_help_does_not_expand_type_aliases(name):
    assert not re.search(r"_SupportsArray|_NestedSequence|numpy\.dtype\[", help_of(PUBLIC[name]))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_explains_every_argument_and_field(name):
    subject = PUBLIC[name]
    if isinstance(subject, property) or name.endswith(("Error", "Warning")):
        return
    arguments = {a for a in inspect.signature(subject).parameters if a != "self" and a[0] != "_"}
    if subject is deepcgs.PlanGradient:  # One sentence covers all the weights and bounds.
        arguments -= {option.name for option in OPTIONS}
    assert not arguments - set(re.findall(r"`(\w+)`", subject.__doc__))


@pytest.mark.parametrize(
    ("name", "groups"),
    [
        ("Controller", ("structure", "deepc", "tuning", "solver", "baseline")),
        ("Controller.update", ("tuning",)),
        ("solve_qp", ("solver",)),
        ("QpSolver", ("solver",)),
    ],
)
def test_help_gives_the_meaning_and_the_signature_of_each_keyword(name, groups):
    shown = " ".join(help_of(PUBLIC[name]).replace("|  ", " ").split())
    for option in OPTIONS:
        if option.group in groups:
            assert f"`{option.name}`: {option.meaning}." in shown
            assert f" {option.name}: " in shown
