"""Stream a site through a real Kafka and Flink, and serve its live page. `make live` runs this.

The site is a simulated hall, unless options of `rackloc bridge`, such as --mqtt or --http, bring in real readers.
"""

import contextlib
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
from hall import HALL

from rackloc.cli.commands import bridge
from rackloc.model.simulator.drawing import write_list, write_site
from rackloc.pipelines.services import Broker, FlinkCluster, jars
from rackloc.pipelines.services.process import Process
from rackloc.schemas.errors import RacklocError

RACKLOC = [sys.executable, "-u", "-m", "rackloc.cli"]
WHERE_EVERY = 30  # seconds
FILE = click.Path(exists=True, dir_okay=False)


@click.command(help=__doc__, context_settings={"ignore_unknown_options": True})
@click.option("--seconds", type=click.IntRange(1), help="Stop after streaming this long.  [default: on Ctrl-C]")
@click.option("--racks", type=click.IntRange(1), help="Simulate so many racks, with no plan, and not the hall.")
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="Of the live page.  [default: a free one]")
@click.option("--references", type=FILE, metavar="CSV", help="The reference tags of your readers.")
@click.option("--assets", type=FILE, metavar="CSV", help="The register of your assets.")
@click.option("--site", type=FILE, metavar="FILE", help="The site file.")
@click.argument("bridging", metavar="[BRIDGE OPTIONS]", nargs=-1, type=click.UNPROCESSED)
def main(seconds: int | None, racks: int | None, port: int, bridging: tuple[str, ...], **files: str | None) -> None:
    is_hall = not (bridging or racks or any(files.values()))
    simulating = ["publish", "--simulate", "--racks", str(racks or 3), "--speed", "1"]
    source = None if is_hall else ["bridge", *bridging] if bridging else simulating
    if bridging:  # a misspelling should not wait for Kafka to start
        bridge.command.make_context("rackloc bridge", ["--bootstrap-servers=", *bridging])
    locating = [f"--{name}={path}" for name, path in files.items() if path]
    for each in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(each, signal.default_int_handler)
    try:
        with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as cleanup:
            folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="rackloc-live-")))
            if is_hall:
                register = write_list(HALL.register(), folder / "assets.csv")
                locating += [f"--site={write_site(HALL, folder)}", f"--assets={register}"]
            broker, flink = start_services(folder, cleanup)
            commands = start_commands(folder, broker, flink, source, locating, cleanup)
            commands["serve"] = start_server(folder, port, cleanup)
            cleanup.callback(signal.signal, signal.SIGINT, signal.SIG_IGN)  # a second Ctrl-C would leave files
            watch(commands, folder / "job", seconds)
    except RacklocError as error:
        raise click.ClickException(str(error)) from error
    click.echo("\nKafka and Flink have stopped, and their files are removed.")


def start_services(folder: Path, cleanup: contextlib.ExitStack) -> tuple[Broker, FlinkCluster]:
    jars.fetch("kafka")
    jars.fetch("flink")
    click.echo("Starting Kafka and Flink...")
    broker, flink = Broker(folder / "kafka"), FlinkCluster(folder / "flink")
    cleanup.callback(broker.kill)
    cleanup.callback(flink.stop)
    with ThreadPoolExecutor() as pool:
        for starting in [pool.submit(broker.start), pool.submit(flink.start)]:
            starting.result()
    broker.create_default_topics()
    click.echo(f"Kafka is at {broker.bootstrap_servers}, and Flink's web page at http://{flink.address}.")
    return broker, flink


def start_commands(
    folder: Path,
    broker: Broker,
    flink: FlinkCluster,
    source: list[str] | None,
    locating: list[str],
    cleanup: contextlib.ExitStack,
) -> dict[str, Process]:
    """Start the commands that a user would run in terminals of their own. With no `source`, the hall is sent."""
    kafka = ["--bootstrap-servers", broker.bootstrap_servers]
    on_flink = ["--runner", "FlinkRunner", "--flink_master", flink.address]
    commands = {}
    for arguments in (
        ["stream", *kafka, "--out", str(folder / "job"), "--snapshot-interval", "2", *on_flink, *locating],
        *([[*source, *kafka]] if source else []),
        ["tail", "places", *kafka],
    ):
        commands[arguments[0]] = start_command(folder, arguments, cleanup)
    commands["stream"].wait_until(lambda: "Streaming" in commands["stream"].output())
    commands["stream"].new_lines()
    if not source:
        commands["hall"] = hall = Process("The simulated hall", folder / "hall.log")
        cleanup.callback(hall.stop)
        hall.start([sys.executable, str(Path(__file__).with_name("hall.py")), broker.bootstrap_servers])
    return commands


def start_command(folder: Path, arguments: list[str], cleanup: contextlib.ExitStack) -> Process:
    click.secho(f"$ rackloc {shlex.join(arguments)}", bold=True)
    process = Process(f"rackloc {arguments[0]}", folder / f"{arguments[0]}.log")
    cleanup.callback(process.stop)
    process.start([*RACKLOC, *arguments])
    return process


def start_server(folder: Path, port: int, cleanup: contextlib.ExitStack) -> Process:
    server = start_command(folder, ["serve", str(folder / "job"), "--port", str(port)], cleanup)
    server.wait_until(lambda: "Ctrl-C" in server.output())
    address = next(line for line in server.new_lines() if line.startswith("Serving")).split()[-1]
    click.secho(f"\nThe live page is at {address}", bold=True, fg="green")
    return server


def watch(commands: dict[str, Process], job: Path, seconds: int | None) -> None:
    click.echo("The job runs. Changes of place follow; Ctrl-C stops everything.\n")
    next_table = WHERE_EVERY
    for elapsed in ticks(seconds):
        for process in commands.values():
            if process.pid is None:
                raise RacklocError(f"{process.name} has ended:\n" + "\n".join(process.output().splitlines()[-10:]))
            for line in process.new_lines():
                click.echo(line)
        if elapsed >= next_table and elapsed < (seconds or float("inf")) - 1:
            show_whereabouts(job)
            next_table += WHERE_EVERY
    if not show_whereabouts(job):
        raise RacklocError("The job had no answers yet. Give it more --seconds.")


def ticks(seconds: int | None) -> Iterator[float]:
    start = time.monotonic()
    while (elapsed := time.monotonic() - start) < (seconds or float("inf")):
        yield elapsed
        time.sleep(0.2)


def show_whereabouts(job: Path) -> bool:
    click.secho(f"\n$ rackloc where {shlex.quote(str(job))}", bold=True)
    answered = subprocess.run([*RACKLOC, "where", str(job)], check=False).returncode == 0
    click.echo()
    return answered


if __name__ == "__main__":
    main()
