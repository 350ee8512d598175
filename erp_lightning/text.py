"""Text and YAML as people save them."""

import codecs
import re
from pathlib import Path
from typing import Any

import yaml

from erp_lightning.errors import InputError, log, require

_MOST_YAML_BYTES = 1_000_000
_MOST_YAML_VALUES = 100_000
_SNIFFED_BYTES = 200
_DOS_END_OF_FILE = "\x1a"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, stated: str | None = None) -> str:
    """Decode a file by its byte-order mark, else as `stated`, or as UTF-8 or Windows-1252. Lines end in `\\n`."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    for encoding in _likely_encodings(content, stated):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252" and not stated:
                log.warning(
                    "%s is not UTF-8, so it was read as Windows-1252. If names look wrong, save it as UTF-8.", path
                )
            return text.replace("\r\n", "\n").replace("\r", "\n").rstrip(_DOS_END_OF_FILE)
    raise InputError(f"{path} is not text in {stated or 'a known encoding'}. Save it as UTF-8.")


def _likely_encodings(content: bytes, stated: str | None) -> list[str]:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return [encoding]
    if stated:
        return [stated]
    start = content[:_SNIFFED_BYTES]
    if start.count(0) > len(start) / 3:  # in UTF-16, every other byte of Latin text is zero
        return ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    return ["utf-8", "cp1252"]


class _Loader(yaml.SafeLoader):
    """YAML without its surprises: `010`, `no` and `2026-01-01` stay text, and `1e-3` is a number."""

    yaml_implicit_resolvers: dict[Any, Any] = {}

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"{key.value!r} is set twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


class _Dumper(yaml.SafeDumper):
    """Quotes whatever either `_Loader` or a standard loader would take for something other than text."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_list(self, data: Any) -> yaml.SequenceNode:
        flat = not any(isinstance(item, dict) for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=flat)


_Dumper.add_representer(list, _Dumper.represent_list)
_Dumper.add_implicit_resolver("tag:yaml.org,2002:int", re.compile(r"\d+$"), None)
for _tag, _pattern in {
    "null": r"~|null|Null|NULL|None|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9]\d*)",
    "float": r"[-+]?((\d+\.\d*|\.\d+)([eE][-+]?\d+)?|\d+[eE][-+]?\d+|\.inf)",
    "merge": "<<",
}.items():
    for _owner in (_Loader, _Dumper):
        _owner.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)


def parse_yaml(text: str, origin: object) -> Any:
    """Parse YAML, naming `origin` in any error."""
    require(len(text) <= _MOST_YAML_BYTES, f"{origin} is over 1 MB, which is too large for a settings file.")
    try:
        loader = _Loader(text)
        node = loader.get_single_node()
        _check_size(node, origin)
        return None if node is None else loader.construct_document(node)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{origin}{line} is not valid YAML: {error.problem}. "
            "Indent with spaces, and quote a value that starts with { or * or holds a colon."
        ) from error
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{origin} is not valid YAML: {str(error).splitlines()[0]}.") from error


def _check_size(root: yaml.Node | None, origin: object) -> None:
    pending: list[Any] = [root]
    for _ in range(_MOST_YAML_VALUES):
        if not pending:
            return
        node = pending.pop()
        if isinstance(node, tuple):
            pending += node
        elif isinstance(node, yaml.CollectionNode):
            pending += node.value
    raise InputError(f"{origin} expands to over {_MOST_YAML_VALUES:,} values. Remove its nested aliases.")


def read_yaml(path: Path) -> dict[str, Any]:
    """Read a file of settings."""
    content = parse_yaml(read_text(path).replace("\xa0", " "), path)
    require(isinstance(content, dict), f"{path} must hold settings, as lines of `key: value`.")
    return dict(content)


def dump_yaml(content: Any) -> str:
    """YAML that `parse_yaml` reads back unchanged."""
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=120)
