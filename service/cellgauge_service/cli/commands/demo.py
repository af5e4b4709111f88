"""`cellgauge demo`"""

import asyncio
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Annotated

import typer
from rich.console import Console, Group
from rich.live import Live

from cellgauge import CellgaugeError
from cellgauge.filters import DEFAULT_ESTIMATOR, find_estimator
from cellgauge.simulation import Plant
from cellgauge.simulation.site import Reading, Site
from cellgauge_service.broker import BrokerUnavailable, LocalBroker, missing_prerequisite
from cellgauge_service.broker.jars import jar_folder
from cellgauge_service.cli.console import say, working
from cellgauge_service.cli.live.display import new_console
from cellgauge_service.cli.live.feeding import TICK_S, Send, encode_readings, paced
from cellgauge_service.cli.live.routes import direct_route, kafka_route
from cellgauge_service.cli.live.running import Faults, Seed, above_zero, run_until_stopped
from cellgauge_service.cli.live.scoreboard import Scoreboard
from cellgauge_service.processing import Catalog
from cellgauge_service.settings import Settings

_SPEED = 450.0
_MOST_UNANSWERED = 5000
_ANSWER_TIMEOUT_S = 120.0
_PLAIN_EVERY_S = 4.0
_INTERRUPTED = 130


def command(
    no_broker: Annotated[
        bool, typer.Option("--no-broker", help="Feed the service's processor directly, without Kafka.")
    ] = False,
    duration: Annotated[
        float, typer.Option(metavar="SECONDS", callback=above_zero, help="How long the table runs.")
    ] = 20,
    model: Annotated[str, typer.Option(help="A built-in model or a model file.")] = Settings().model,
    estimator: Annotated[str, typer.Option(help="The SOC estimator.")] = DEFAULT_ESTIMATOR,
    faults: Faults = None,
    seed: Seed = 0,
) -> None:
    """Watch the service gauge a simulated charging site, true SOC beside estimated."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    method, console = find_estimator(estimator), new_console()
    # Built without the environment, so that the demo can never reach a real cluster.
    settings = Settings(model=model, estimator=estimator, partitions=2, http_port=0)
    catalog = Catalog(settings)
    method.constants(catalog.models[0])
    compiling = threading.Thread(target=_compile, args=[catalog], daemon=True)
    compiling.start()

    with ExitStack() as running:
        address = _start_broker(running, no_broker)
        _wait_for_compiler(compiling)
        start_s = float(int(time.time()))
        site = Site(catalog.models[0], start_s=start_s, seed=seed, faults=faults or (), estimator=estimator)
        say(f"{estimator} gauges {site.cell_count} simulated cells of {site.model.name}, given no SOC.")
        for name, fault in site.faults.items():
            say(f"Injected fault in {name}: {fault}.")
        board = Scoreboard(start_s)
        finished = run_until_stopped(_run(site, settings, address, duration, board, console))
        if board.estimates:
            headline, details = board.summary()
            console.print(headline, style="bold", soft_wrap=True)
            say(details)
    if not finished:
        raise typer.Exit(_INTERRUPTED)


def _compile(catalog: Catalog) -> None:
    catalog.compile()
    Plant(catalog.models[0])


def _wait_for_compiler(compiling: threading.Thread) -> None:
    with working("Compiling the estimator") as show:
        while compiling.is_alive():
            show("slow only until it is cached")
            compiling.join(0.25)


def _start_broker(running: ExitStack, no_broker: bool) -> str | None:
    """Return the address of a new local Kafka, or say why there is none."""
    problem = "--no-broker was given." if no_broker else missing_prerequisite()
    if not problem:
        if not jar_folder().is_dir():
            say(f"Fetching Apache Kafka with Maven into {jar_folder()}, this once.")
        try:
            with working("Starting a local Apache Kafka"):
                address = running.enter_context(LocalBroker()).address
        except (BrokerUnavailable, OSError) as error:
            problem = str(error)
        else:
            say(f"Measurements go through Apache Kafka on {address} to the real service.")
            return address
    say("Without Kafka, feeding the service's processor directly:", problem.splitlines())
    return None


async def _run(
    site: Site,
    settings: Settings,
    address: str | None,
    duration_s: float,
    board: Scoreboard,
    console: Console,
) -> None:
    if address:
        route = kafka_route(settings.model_copy(update={"bootstrap_servers": address}), board.receive)
    else:
        route = direct_route(settings, board.receive)

    async def feed(readings: list[Reading], most_unanswered: int) -> None:
        board.expect(readings)
        await send(encode_readings(readings, site.model.name))
        await _wait_for_answers(board, send, most_unanswered)

    async with route as send:
        await feed(site.step(), 0)
        with _showing(board, console) as show:
            async for readings in paced(site, _SPEED, duration_s):
                await feed(readings, _MOST_UNANSWERED)
                show()
            await feed([], 0)


async def _wait_for_answers(board: Scoreboard, send: Send, most_unanswered: int) -> None:
    deadline = time.monotonic() + _ANSWER_TIMEOUT_S
    while board.unanswered > most_unanswered:
        if time.monotonic() > deadline:
            raise CellgaugeError(f"the service has left {board.unanswered} measurements unanswered")
        await asyncio.sleep(TICK_S)
        await send([])  # raises if the service has failed


@contextmanager
def _showing(board: Scoreboard, console: Console) -> Iterator[Callable[[], None]]:
    """Yield a function that redraws the table on a terminal, and prints a line now and then elsewhere."""
    every_s = 0.125 if console.is_interactive else _PLAIN_EVERY_S
    shown_at = time.monotonic()

    def show() -> None:
        nonlocal shown_at
        if time.monotonic() - shown_at < every_s:
            return
        shown_at = time.monotonic()
        if console.is_interactive:
            live.update(Group("", board.table(), board.progress()), refresh=True)
        else:
            say(board.progress())

    live = Live(console=console, auto_refresh=False, transient=True)
    with ExitStack() as screen:
        screen.callback(lambda: console.print("", board.table()))
        if console.is_interactive:
            screen.enter_context(live)
        yield show
