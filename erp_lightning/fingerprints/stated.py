"""The facts that a class's source states outright. The hash of that source already stands for them."""

import ast
import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

from erp_lightning.configurable import source_of
from erp_lightning.fingerprints import bytecode
from erp_lightning.fingerprints.live import DECORATED, Fact, Walk


def stated_facts(cls: type) -> set[Fact]:
    """What a walk finds of a class if its source tells the whole story. A class without a source has none."""
    source = source_of(cls)
    if source is None:
        return set()
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source.file)
            compiled = compile(tree, "<source>", "exec", dont_inherit=True)
    except SyntaxError:
        return set()
    codes = {code.co_qualname: bytecode.digest(code) for code in bytecode.nested(compiled)}
    values = dict(_statements(tree.body, "", codes))  # of two assignments, the later one holds
    facts = {(name, text) for name, texts in values.items() for text in texts}
    if source.counted != source.file:
        facts = {fact for fact in facts if f"{fact[0]}.".startswith(f"{cls.__qualname__}.")}
    return {(f"{cls.__module__}.{name}", text) for name, text in facts}


def _statements(body: list[ast.stmt], prefix: str, codes: dict[str, str]) -> Iterator[tuple[str, list[str]]]:
    """Each name that some statements define, with the texts that a walk would give for it."""
    for node in body:
        if isinstance(node, ast.ClassDef):
            bases = [ast.unparse(base).rpartition(".")[2] for base in node.bases] or ["object"]
            yield prefix + node.name, [f"class {node.name}({', '.join(bases)})"]
            yield from _statements(node.body, f"{prefix}{node.name}.", codes)
        elif isinstance(node, ast.FunctionDef):
            name = prefix + node.name
            yield name, [codes.get(name, ""), DECORATED] if node.decorator_list else [codes.get(name, "")]
            for argument, default in _defaults(node.args):
                yield f"{name}({argument.arg})", _literal(default)
            yield from _statements(node.body, f"{name}.<locals>.", codes)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                if isinstance(target, ast.Name):
                    yield prefix + target.id, _literal(node.value)


def _defaults(arguments: ast.arguments) -> Iterator[tuple[ast.arg, Any]]:
    yield from zip(reversed(arguments.posonlyargs + arguments.args), reversed(arguments.defaults), strict=False)
    yield from zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)


def _literal(node: Any) -> list[str]:
    with contextlib.suppress(ValueError, TypeError):
        return [Walk().text(ast.literal_eval(node))]
    return []
