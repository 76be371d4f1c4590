"""The state while no daemon runs, answering as the daemon would."""

import contextlib
import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from edge.config.schema import Config
from edge.errors import InputError, RulmonError
from edge.model import backend
from edge.service import lives
from edge.service.committer import Committer
from edge.service.state_folder import StateFolder
from edge.service.store import DamagedStateError, Store
from edge.service.streams import Stream, load_stream_prior


class Stopped:
    def __init__(self, state: Committer) -> None:
        self.state = state

    def obey(self, command: lives.Command) -> bool:
        """Its event waits on the disk for the daemon to publish."""
        lives.carry_out(command, self.state)
        if not self.state.commit(0.0):
            raise RulmonError(f"nothing was changed, as the state cannot be written: {self.state.failure}")
        self.state.snapshot(time.monotonic() + 10)
        return True

    def health(self) -> None:
        return None


@contextlib.contextmanager
def opened(config: Config, to_change: bool) -> Iterator[Stopped]:
    """Reading is done on a copy: it needs no right to write, and never keeps a daemon from starting."""
    compiled = backend.ready_module()
    os.environ["RULMON_KERNELS"] = "aot" if compiled else "python"  # anything but wait for a compiler
    streams = [Stream(stream, load_stream_prior(stream)) for stream in config.streams]
    state_file = config.state_dir / "state.db"
    with contextlib.ExitStack() as cleanup:
        path = config.state_dir
        if not to_change or not state_file.exists():
            path = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="rulmon-")))
            for name in ("state.db", "state.db-wal"):
                with contextlib.suppress(FileNotFoundError):
                    shutil.copyfile(config.state_dir / name, path / name)
            if not (state_file.exists() or (config.state_dir / "snapshot.db").exists()):
                Store.create(path / "state.db")
        folder = StateFolder(path)
        cleanup.callback(folder.close)
        try:
            state = folder.load(partial(Committer, config, streams, folder))
            cleanup.callback(state.store.close)
            yield Stopped(state)
        except DamagedStateError as error:
            raise RulmonError(f"{state_file} is damaged ({error}). Start the daemon to recover.") from None
        except InputError as error:
            raise InputError(str(error).replace(str(path), str(config.state_dir))) from None
        except sqlite3.Error as error:
            raise RulmonError(f"cannot use {state_file}: {error}. Run this as the daemon's user.") from None
