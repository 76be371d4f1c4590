"""The daemon as a process: starting, signals, reloading and stopping."""

import contextlib
import gc
import logging
import signal
import sqlite3
import sys
import time
from collections.abc import Iterator
from functools import partial
from http import HTTPStatus
from pathlib import Path

import msgspec

from edge.common import memory
from edge.common.errors import InputError, RulmonError
from edge.common.logs import QuietLog
from edge.common.watchdog import notify, watchdog
from edge.config import advice
from edge.config.schema import Config, load_config
from edge.daemon import Daemon
from edge.intake.stream import Stream, load_streams
from edge.learning.learner import Learner
from edge.model import backend
from edge.mqtt.credentials import check_credentials
from edge.outputs import told
from edge.outputs.notifications.delivery import check_recipients
from edge.outputs.notifications.herald import Herald
from edge.outputs.web.guard import Guard
from edge.outputs.web.server import HttpError, Request, Response
from edge.outputs.web.site import Site
from edge.state.committer import Committer
from edge.state.state import State
from edge.state.storage.folder import StateFolder
from edge.state.storage.schema import DamagedStateError
from edge.state.storage.store import Store
from edge.state.work import parcel

log = logging.getLogger(__name__)

_DISK_RETRY_SECONDS = 0.5
_NEED_A_RESTART = ("gateway", "state_dir", "stall_timeout")


class _Requests:
    """Signal handlers only take note: the loop acts between turns."""

    def __init__(self) -> None:
        self.stop = self.reload = False
        self.reloads = 0  # tried so far
        self.problem: str | None = None  # with the last of them

    def ask_for_reload(self) -> Iterator[bytes]:
        """Ask for a reload, and yield nothing until it has been tried. Then yield the outcome as JSON."""
        self.reload, before = True, self.reloads
        while self.reloads == before:
            yield b""
        yield msgspec.json.encode({"problem": self.problem})

    def note(self, number: int, _frame: object) -> None:
        if number == signal.SIGHUP:
            self.reload = True
        else:
            self.stop = True


def serve(config_path: Path) -> None:
    """Run the daemon until SIGTERM or SIGINT, and reload its config on SIGHUP or `rulmon reload`."""
    requests = _Requests()
    signal.signal(signal.SIGHUP, requests.note)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # while starting, there is nothing to drain
    config, streams = load_setup(config_path)
    log.info("%s", backend.load().note)
    _advise(streams)
    with contextlib.ExitStack() as cleanup:
        committer = _open_state(config, streams, cleanup)
        parcel.sweep(config.state_dir)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, requests.note)
        daemon = Daemon(committer)
        site = Site(daemon.server, daemon)
        answer_reload = partial(_answer_reload, config_path, requests, committer)
        cleanup.enter_context(site.control_socket(config.state_dir, answer_reload))
        site.configure(config.web)
        watchdog.start(config.stall_timeout)
        cleanup.callback(watchdog.stop)
        learner = cleanup.enter_context(contextlib.closing(Learner(daemon.state)))
        log.info("started with %d assets", len(daemon.state.registry.assets))
        notify("READY=1")
        try:
            while not requests.stop:
                watchdog.feed()
                daemon.turn()
                learner.turn()
                lessons = daemon.state.lessons
                if (requests.reload or lessons.needs_load) and committer.failure is None and daemon.flush():
                    learner.close()
                    if lessons.needs_load:
                        daemon.reconfigure(daemon.state.config, lessons.configured)
                    else:
                        requests.reload = False
                        requests.problem = _reload(config_path, daemon, site)
                        requests.reloads += 1
                    gc.collect()  # the old admission and its router refer to each other
                    memory.give_back()
            notify("STOPPING=1")
            daemon.stop()
        except (sqlite3.Error, DamagedStateError) as error:
            raise RulmonError(
                f"cannot read {committer.folder.state} ({error}). Start again to recover."
            ) from None
    log.info("stopped")


def _answer_reload(path: Path, requests: _Requests, committer: Committer, request: Request) -> Response:
    """Answer `rulmon reload`, which names the config that it means."""
    if (meant := request.query.get("config")) != str(path.resolve()):
        explanation = f"the daemon runs on {path.resolve()}, not on {meant}. Edit that file, and reload it."
        raise HttpError(HTTPStatus.BAD_REQUEST, explanation)
    if committer.failure is not None:
        explanation = f"not reloaded, as the state cannot be written: {committer.failure}"
        raise HttpError(HTTPStatus.SERVICE_UNAVAILABLE, explanation)
    return Response(requests.ask_for_reload())


def load_setup(path: Path) -> tuple[Config, list[Stream]]:
    """Load a config, and check all the files that it names. Raises InputError."""
    config = load_config(path)
    for key, broker in (("broker", config.broker), ("upstream", config.upstream)):
        try:
            if broker is not None:
                check_credentials(broker)
        except InputError as error:
            raise InputError(f"{path}: {key}: {error}") from None
    try:
        if config.web is not None:
            Guard(config.web)
    except InputError as error:
        raise InputError(f"{path}: web: {error}") from None
    try:
        check_recipients(config.recipients)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return config, load_streams(config)


def _advise(streams: list[Stream]) -> None:
    for stream in streams:
        for misgiving in advice.misgivings(stream.config, stream.modes):
            log.warning("stream %r: %s", stream.config.topic, misgiving)
        if not advice.has_alarm_rule(stream.modes):
            log.info("stream %r %s", stream.config.topic, advice.NO_ALARMS)


def _open_state(config: Config, streams: list[Stream], cleanup: contextlib.ExitStack) -> Committer:
    """Lock the state folder and load the state, waiting out a full or read-only disk."""

    def load(folder: StateFolder, store: Store) -> State:
        told.ask_broker_if_unsure(config, store, folder.is_recovering)
        return State(config, streams, store)

    quiet, folder, herald = QuietLog(log), None, None
    while True:
        try:
            if folder is None:
                folder = StateFolder(config.state_dir)
                cleanup.callback(folder.close)
            return Committer(folder.open(partial(load, folder)), folder)
        except (OSError, sqlite3.OperationalError) as error:
            quiet.error("open", "cannot write in %s: %s. Waiting until we can.", config.state_dir, error)
            herald = herald or Herald(config, str(error), time.monotonic())
            herald.turn(time.monotonic())
            time.sleep(_DISK_RETRY_SECONDS)


def _reload(path: Path, daemon: Daemon, site: Site) -> str | None:
    """Change over to the config as it is now or, if that has a mistake, keep the old one.

    Returns what went wrong, if anything, which is also logged.
    """
    running = daemon.state.config
    problem: str | None = None
    try:
        config, streams = load_setup(path)
        for key in _NEED_A_RESTART:
            if getattr(config, key) != getattr(running, key):
                raise InputError(f"{path}: {key}: changing it takes a restart.")
        daemon.reconfigure(config, streams)
    except RulmonError as error:
        log.error("%s", problem := f"not reloaded; the old config and priors stay in use: {error}")
        return problem
    try:
        site.configure(config.web)
    except RulmonError as error:
        log.error("%s", problem := f"there is no page until the next reload: {error}")
    _advise(streams)
    log.info("reloaded %s", path)
    return problem
