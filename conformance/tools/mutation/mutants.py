"""The mutants of a source text: cosmic-ray's, and the kinds that it does not make."""

import ast
import re
from collections import Counter
from collections.abc import Iterator
from difflib import SequenceMatcher
from itertools import chain, count, takewhile

from cosmic_ray import plugins
from cosmic_ray.mutating import mutate_code

# Floats have no bitwise operators and no identity, and the Variable operators need settings.
_UNUSED = re.compile(r"Bit|Shift|Invert|Operator_[A-Z]\w*_Is|Variable")
_OPPOSITE = {"max": "min", "min": "max", "argmax": "argmin", "any": "all", "all": "any"}


def mutants(source: str) -> dict[str, str]:
    """Each distinct mutant's text, under a name that says where it differs and how."""
    source = ast.unparse(ast.parse(source))
    texts = (ast.unparse(ast.parse(text)) for text in _compiling(source))
    named, seen = {}, Counter[str]()
    for text in dict.fromkeys(text for text in texts if text != source):
        seen[name := _name(source.splitlines(), text.splitlines())] += 1
        named[name if seen[name] == 1 else f"{name} #{seen[name]}"] = text
    return named


def _compiling(source: str) -> Iterator[str]:
    for text in chain(_by_cosmic_ray(source), _by_hand(source)):
        try:
            compile(text, "mutant", "exec")
        except SyntaxError:
            continue
        yield text


def _by_cosmic_ray(source: str) -> Iterator[str]:
    for name in plugins.operator_names():
        if not _UNUSED.search(name):
            operator = plugins.get_operator(name)()
            yield from takewhile(bool, (mutate_code(source, operator, k) for k in count()))


def _by_hand(source: str) -> Iterator[str]:
    tree = ast.parse(source)
    for node in list(ast.walk(tree)):
        for field, value in list(_changes(node)):
            original = getattr(node, field)
            setattr(node, field, value)
            yield ast.unparse(tree)
            setattr(node, field, original)


def _changes(node: ast.AST) -> Iterator[tuple[str, object]]:
    """Other values for the fields of one node."""
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            yield from (("value", new) for new in (number * 10, number * 100, number / 100) if new)
        case ast.Call(func=ast.Name(id="abs")):
            yield "func", ast.parse("np.positive", mode="eval").body
        case ast.Name(id=name) if name in _OPPOSITE:
            yield "id", _OPPOSITE[name]
        case ast.Attribute(attr=name) if name in _OPPOSITE:
            yield "attr", _OPPOSITE[name]
        case ast.BoolOp(values=terms):
            yield from (("values", terms[:k] + terms[k + 1 :]) for k in range(len(terms)))
        case ast.Assign(targets=[ast.Tuple() as targets], value=ast.Tuple(elts=values)):
            for k, target in enumerate(targets.elts):  # one of several is left as it was
                yield "value", ast.Tuple([*values[:k], target, *values[k + 1 :]])
        case ast.FunctionDef() | ast.If() | ast.For() | ast.While() | ast.ExceptHandler():
            for field in ("body", "orelse"):
                yield from ((field, block) for block in _blocks(getattr(node, field, [])))


def _blocks(block: list[ast.stmt]) -> Iterator[list[ast.stmt]]:
    """The block with one statement left out, or with two neighbours swapped."""
    for k, statement in enumerate(block):
        if isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant):
            continue  # a docstring
        yield [*block[:k], ast.Pass(), *block[k + 1 :]]
        if k + 1 < len(block):
            yield [*block[:k], block[k + 1], statement, *block[k + 2 :]]


def _name(old: list[str], new: list[str]) -> str:
    edits = [
        edit for edit in SequenceMatcher(None, old, new, False).get_opcodes() if edit[0] != "equal"
    ]
    k = edits[0][1]
    above = old[: k + 1 + old[k].lstrip().startswith("@")]
    heads = (re.match(r"\s{0,4}(?:def|class) (\w+)", line) for line in reversed(above))
    where = next(head[1] for head in heads if head)
    was, now = old[k].strip(), next(filter(None, map(str.strip, new[k:])), "")
    if sorted(old) == sorted(new):
        return f"{where}: {now} BEFORE {was}"
    return f"{where}: WITHOUT {was}" if now == "pass" or len(new) < len(old) else f"{where}: {now}"
