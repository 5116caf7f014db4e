"""Options that several commands share."""

from collections.abc import Callable, Sequence
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

PEM: dict[str, Any] = {"metavar": "PEM", "type": click.Path(exists=True, dir_okay=False)}

# Options that click does not know are passed to Beam, which checks them.
PASS_TO_BEAM = {"ignore_unknown_options": True}
BEAM_HELP = (
    "Beam's own options pass through. It runs on the local runner unless told otherwise: --runner FlinkRunner runs an "
    "embedded Flink, and --flink_master HOST:PORT submits to a cluster."
)


def _all(*options: Decorator) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


site_option = click.option("--site", metavar="FILE", help="The site file (TOML). Everything has a default.")

database_option = click.option(
    "--database", metavar="URL", help="Also keep places, alerts and alarms in this postgresql:// database."
)

list_options = _all(
    click.option("--references", metavar="CSV", help="The reference tags, as tag,location."),
    click.option("--assets", metavar="CSV", help="The register, as tag,name and optionally kind, home and more."),
)

register_option = click.option("--assets", metavar="CSV", help="A register, in place of the one that DIR holds.")
at_option = click.option("--at", metavar="TIME", help="As it stood then. A time with no zone is the site's.")
output_options = _all(
    click.option("--json", "as_json", is_flag=True, help="Print a JSON array."),
    click.option("--csv", "as_csv", is_flag=True, help="Print CSV for a spreadsheet."),
)

locating_options = _all(
    site_option,
    list_options,
    click.option("--models", metavar="DIR", help="Continue from the snapshots of an earlier replay or live job."),
    click.option("--profile", type=click.Choice(["default", "paper"]), help="The model, in place of the site file's."),
)

kafka_options = _all(
    click.option("--bootstrap-servers", required=True, metavar="HOST:PORT", help="Kafka's address."),
    click.option(
        "--kafka-config", metavar="FILE", help="SASL and TLS settings (TOML). RACKLOC_KAFKA_* also sets them."
    ),
    click.option(
        "--topic-prefix", default="rackloc", show_default=True, metavar="P", help="The topics are P.input and so on."
    ),
)


def topic_options(*roles: str) -> Decorator:
    return _all(
        *(click.option(f"--{role}-topic", role, metavar="NAME", help=f"In place of P.{role}.") for role in roles)
    )


def format_option(messages: str) -> Decorator:
    kinds = click.Choice(["avro", "json"])
    return click.option("--format", "encoding", type=kinds, default="avro", show_default=True, help=f"For {messages}.")


def split_beam_args(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """The plain arguments, and the options with their values."""
    plain: list[str] = []
    options: list[str] = []
    wants_value = False
    for argument in arguments:
        is_option = argument.startswith("-")
        (options if is_option or wants_value else plain).append(argument)
        wants_value = is_option and "=" not in argument
    return plain, options


def own_flags() -> list[str]:
    """The running command's options, for the hint after a misspelling."""
    return [flag for parameter in click.get_current_context().command.params for flag in parameter.opts]
