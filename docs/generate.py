"""Writes the reference pages that come from the code. Run it with `make docs`.

A setting is described by the comment at the end of its line or, if that is too short, by a string on the next line.
A column is described by the `doc` in its Avro schema, an option by its `help`, and a route by `openapi.yaml`.
"""

import ast
import inspect
import io
import json
import re
import tokenize
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args, get_origin

import click
import yaml
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from rackloc.cli.main import main
from rackloc.schemas.avro import INPUTS, avro_schema
from rackloc.schemas.settings.site import Site

DOCS = Path(__file__).parent
DATASETS = {  # each with the name of its record
    "places": "place",
    "presence": "presence",
    "alerts": "alert",
    "tracks": "track",
    "events": "event",
    "predictions": "prediction",
    "health": "health",
    "rejected": "rejected",
}


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in [header, *rows]]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def sentence(text: str) -> str:
    """A comment as a sentence. A leading symbol, such as `q_l` or `dB`, keeps its case."""
    text = " ".join(text.split())
    if re.match(r"[a-z']+([ ,;]|$)", text):
        text = text[0].upper() + text[1:]
    return text if not text or text.endswith(".") else text + "."


def limits(schema: dict[str, Any]) -> str:
    """The bounds in a JSON schema, in words."""
    words = {"minimum": "from", "exclusiveMinimum": "over", "maximum": "up to", "exclusiveMaximum": "under"}
    bounds = {word: f"{schema[key]:,.12g}" for key, word in words.items() if key in schema}
    if bounds.keys() == {"from", "up to"}:
        return f"{bounds['from']} to {bounds['up to']}"
    return ", ".join(f"{word} {bound}" for word, bound in bounds.items())


def values(schema: dict[str, Any]) -> str:
    """What a JSON schema allows, in words."""
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        return f"[{name}](#{name.lower()})"
    if "anyOf" in schema:
        return " or ".join(values(branch) for branch in schema["anyOf"] if branch.get("type") != "null")
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in schema.get("enum") or [schema["const"]])
    if schema.get("format") == "date-time":
        return "time"
    if "items" in schema:
        return f"list of {values(schema['items'])}"
    if "prefixItems" in schema:
        return f"list of {len(schema['prefixItems'])} {values(schema['prefixItems'][0])}s"
    kinds = schema["type"] if isinstance(schema["type"], list) else [schema["type"]]
    return ", ".join(filter(None, [" or ".join(kinds), limits(schema)]))


def commands() -> Iterator[str]:
    yield "# Commands"
    yield (
        "`rackloc COMMAND --help` prints the same. A command exits with 0 when it succeeds, 2 when an argument, a file "
        "or a setting cannot be used, and 1 when the work fails."
    )
    root = click.Context(main, info_name="rackloc")
    summaries = [(each.info_name, each.command.get_short_help_str(200)) for each in _subcommands(root)]
    yield table(["Command", "Does"], [(f"[`{name}`](#rackloc-{name})", summary) for name, summary in summaries])
    for context in _subcommands(root):
        yield from _command(context)


def _subcommands(parent: click.Context) -> Iterator[click.Context]:
    if isinstance(group := parent.command, click.Group):
        for name in group.list_commands(parent):
            command = group.get_command(parent, name)
            yield click.Context(command, parent, name, **command.context_settings)


def _command(context: click.Context) -> Iterator[str]:
    command = context.command
    yield f"## `{context.command_path}`"
    yield f"    {context.command_path} {' '.join(command.collect_usage_pieces(context))}"
    for paragraph in inspect.cleandoc(command.help).replace("\b\n", "").split("\n\n"):
        yield "    " * paragraph.startswith("rackloc ") + paragraph
    options = [each for each in command.params if isinstance(each, click.Option) and not each.hidden]
    if records := [option.get_help_record(context) for option in options]:
        yield table(["Option", "Meaning", "Default and limits"], [_option(*record) for record in records])
    if command.epilog:
        yield command.epilog
    for child in _subcommands(context):
        yield from _command(child)


def _option(flags: str, text: str) -> tuple[str, str, str]:
    """Click ends an option's help with notes in brackets, as in `[default: 10; 2<=x<=1000]`."""
    meaning, *notes = re.split(r"(?:^|  )\[", text)
    remarks = "; ".join(note.removesuffix("]") for note in notes).replace("default: ", "")
    for symbols, words in {"<=x<=": " to ", "x>=": "from ", "x>": "over "}.items():
        remarks = remarks.replace(symbols, words)
    return f"`{flags.replace(' RANGE', '')}`", meaning, remarks


def settings() -> Iterator[str]:
    yield "# Settings"
    yield (
        "Every key of the site file, which `--site` names. [Describe the site](../guide/03-site.md) shows them in use. "
        "Kafka's settings are in [a file of their own](kafka.md)."
    )
    yield "## Top level"
    yield "These go above the first section."
    yield from _section(Site, "")


def _section(model: type[BaseModel], path: str) -> Iterator[str]:
    described, schemas = descriptions(model), model.model_json_schema()["properties"]
    yield table(
        ["Setting", "Default", "Values", "Meaning"],
        [
            (f"`{name}`", _default(field), values(schemas[name]).replace("object", "table"), described.get(name, ""))
            for name, field in model.model_fields.items()
            if not _models(field.annotation)
        ],
    )
    for name, field in model.model_fields.items():
        for child in _models(field.annotation):
            heading = f"`[{path}{name}{'.NAME' * (get_origin(field.annotation) is dict)}]`"
            if profile := child.model_fields.get("profile"):
                heading += f", {profile.default} profile"
            yield f"## {heading}"
            if about := [*filter(None, [inspect.cleandoc(child.__doc__ or ""), described.get(name)])]:
                yield " ".join(about)
            yield from _section(child, f"{path}{name}.")


def _models(annotation: Any) -> list[type[BaseModel]]:
    """The sections that a field's type holds, at any depth."""
    if get_origin(annotation) is None:
        return [annotation] if isinstance(annotation, type) and issubclass(annotation, BaseModel) else []
    return [model for argument in get_args(annotation) for model in _models(argument)]


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    return "unset" if default is None else f"`{json.dumps(default)}`"


def descriptions(model: type[BaseModel]) -> dict[str, str]:
    """What the source says of each field."""
    source = inspect.getsource(model)
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    comments = {token.start[0]: token.string.lstrip("# ") for token in tokens if token.type == tokenize.COMMENT}
    found = {}
    for statement, following in pairwise([*ast.parse(source).body[0].body, None]):
        if isinstance(statement, ast.AnnAssign):
            below = ast.literal_eval(following.value) if isinstance(following, ast.Expr) else ""
            found[statement.target.id] = sentence(below or comments.get(statement.end_lineno, ""))
    return found


def columns() -> Iterator[str]:
    yield "# Columns"
    yield (
        "Each output is a Parquet dataset in a replay's folder, a topic of a live job, and a table in Python. Only "
        "messages have the `id`. Times are UTC, in microseconds; JSON has them in ISO 8601. "
        "[`schemas/avro/`](../../schemas/avro) holds the schemas."
    )
    for dataset, record in DATASETS.items():
        yield from _record(f"`{dataset}`", record)
    for record in INPUTS:
        yield from _record(f"Input: `{record}`", record)


def _record(heading: str, name: str) -> Iterator[str]:
    schema = avro_schema(name)
    yield f"## {heading}"
    yield schema["doc"]
    rows = [(f"`{field['name']}`", _avro_type(field["type"]), field.get("doc", "")) for field in schema["fields"]]
    yield table(["Column", "Type", "Meaning"], rows)


def _avro_type(kind: Any) -> str:
    if isinstance(kind, list):
        return " or ".join(_avro_type(branch) for branch in reversed(kind))
    if isinstance(kind, str):
        return kind
    if "logicalType" in kind:
        return "time"
    return f"{kind['type']} of {_avro_type(kind.get('values') or kind['items'])}"


def routes() -> Iterator[str]:
    api = yaml.safe_load((DOCS.parent / "web/server/openapi.yaml").read_text("utf-8"))
    yield "# HTTP routes"
    yield (
        "What `rackloc serve` answers, as `/api/openapi.json` also describes it. [The server](server.md) has the rules "
        "of access, the states and the metrics."
    )
    yield api["info"]["description"]
    yield "## Routes"
    gets = {path: methods["get"] for path, methods in api["paths"].items()}
    yield table(["`GET`", "Gives", "Query parameters", "Body"], [_route(path, get) for path, get in gets.items()])
    refusal = api["components"]["responses"]["Refusal"]["description"]
    yield f'An error is `{{"error": "..."}}`. {refusal}'
    for path, get in gets.items():
        if "description" in get:
            yield f"`{path}`: {get['description']}"
    yield "## Parameters"
    parameters = {(each["in"], each["name"]): each for get in gets.values() for each in get.get("parameters", ())}
    yield table(
        ["Parameter", "In", "Values", "Default", "Meaning"],
        [
            (f"`{name}`", part, values(each["schema"]), str(each["schema"].get("default", "")), _about(each))
            for (part, name), each in sorted(parameters.items())
        ],
    )
    yield "## Objects"
    for name, schema in api["components"]["schemas"].items():
        yield f"### {name}"
        if "description" in schema:
            yield schema["description"]
        rows = [(f"`{key}`", values(field), _about(field)) for key, field in schema["properties"].items()]
        yield table(["Field", "Values", "Meaning"], rows)


def _route(path: str, get: dict[str, Any]) -> tuple[str, str, str, str]:
    query = [f"`{each['name']}`" for each in get.get("parameters", ()) if each["in"] == "query"]
    (media, content), *_ = get["responses"]["200"]["content"].items()
    body = values(content["schema"]) if media == "application/json" else f"`{media}`"
    return f"`{path}`", get["summary"], ", ".join(query), body


def _about(described: dict[str, Any]) -> str:
    return described.get("description", "")


def pages() -> dict[Path, str]:
    """Each generated page, with the text that it should have."""
    notice = "<!-- Generated by docs/generate.py. Change the code, and run `make docs`. -->"
    return {
        DOCS / "reference" / f"{write.__name__}.md": "\n\n".join([notice, *write()]) + "\n"
        for write in (commands, settings, columns, routes)
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, "utf-8")
