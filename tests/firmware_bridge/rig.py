"""The bridge as a child process, and the devices that it reads: ptys, and pymodbus's servers."""

import asyncio
import contextlib
import json
import os
import select
import subprocess
import sys
import threading
import tty
from collections import deque
from pathlib import Path

import msgspec
import yaml
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from edge.config.bridge import Source
from firmware_bridge.frames import FrameDecoder
from firmware_bridge.lines import LineDecoder
from firmware_bridge.outlet import Outlet
from tests.support.peer import Peer
from tests.support.waiting import wait_for

ROOT = Path(__file__).parents[2]
SENDER = ROOT / "firmware_bridge" / "sender"


def make_source(**keys):
    return msgspec.convert({"serial": "port", **keys}, Source, dec_hook=lambda _, text: Path(text))


class Decoding:
    """A decoder with no port and no broker."""

    def __init__(self, **keys):
        self._readings = deque()
        self.outlet = Outlet(make_source(**keys), self._readings)
        self.decoder = (FrameDecoder if "channels" in keys else LineDecoder)(self.outlet)

    def feed(self, *chunks):
        """The topics and payloads that these bytes complete."""
        self._readings.clear()
        for chunk in chunks:
            self.decoder.feed(chunk)
        return [(topic, json.loads(payload)) for topic, payload in self._readings]


class Bridge:
    """Its config has gateway `gw`, and no streams unless they are among the `keys`."""

    def __init__(self, folder, port, sources, env=None, **keys):
        self.config, self._log = folder / "rulmon.yaml", folder / "bridge.log"
        keys = {"gateway": "gw", "broker": {"port": port}, "state_dir": "state", "bridge": sources} | keys
        self.config.write_text(yaml.safe_dump(keys))
        self.command = [sys.executable, "-m", "rulmon", "bridge", self.config]
        self._env = os.environ | (env or {})

    def __enter__(self):
        with self._log.open("w") as log:
            self.process = subprocess.Popen(self.command, stderr=log, cwd=ROOT, env=self._env)
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        print(self._log.read_text())  # shown if the test failed

    def logged(self, text):
        wait_for(
            lambda: text in self._log.read_text() or self.process.poll() is not None, self._log.read_text
        )
        assert text in self._log.read_text()

    def stop(self):
        self.process.terminate()
        assert self.process.wait(90) == 0


class Watcher(Peer):
    """Also sees the readings."""

    def __init__(self, port):
        super().__init__(port)
        subscribed = []
        self.client.on_subscribe = lambda *_: subscribed.append(True)
        self.client.subscribe("sensors/#", 1)
        wait_for(lambda: subscribed)

    def readings(self, asset, count):
        topic = f"sensors/{asset}"
        wait_for(lambda: len(self.seen[topic]) >= count, lambda: self.latest("bridge/health"))
        return self.all(topic)

    def source(self, name, **expected):
        def matching():
            report = self.latest("bridge/health").get("sources", {}).get(str(name), {})
            return expected.items() <= report.items() and report

        return wait_for(matching, lambda: self.latest("bridge/health"))


class Adapter:
    """A pty behind a symbolic link, as a USB adapter is behind its name in /dev/serial/by-id."""

    def __init__(self, path):
        self.path = path
        self.plug()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.unplug()

    def plug(self):
        self.device, self._port = os.openpty()
        tty.setraw(self._port)
        self.path.symlink_to(os.ttyname(self._port))

    def unplug(self):
        self.path.unlink()
        os.close(self.device)
        os.close(self._port)

    def write(self, data):
        with open(self.device, "wb", closefd=False) as device:
            device.write(data)


@contextlib.contextmanager
def null_modem(one, other):
    """Joins two adapters."""
    stop, ends = threading.Event(), {one.device: other, other.device: one}

    def relay():
        while not stop.is_set():
            for end in select.select(list(ends), [], [], 0.02)[0]:
                ends[end].write(os.read(end, 1024))

    thread = threading.Thread(target=relay)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def modbus_device(unit, holding, inputs=(0,), action=None):
    """Both tables start at address 0."""
    bits = [[SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2)]
    tables = [[SimData(0, values=list(words), datatype=DataType.REGISTERS)] for words in (holding, inputs)]
    return SimDevice(unit, (*bits, *tables), action=action)


@contextlib.contextmanager
def modbus_server(devices, port=None, serial=None, silent_units=()):
    """Yields the requests that it gets, as (function, address, count)."""
    requests, loop = [], asyncio.new_event_loop()

    def note(sending, pdu):
        if not sending:
            requests.append((pdu.function_code, pdu.address, pdu.count))
        return pdu

    def mute(sending, packet):
        return b"" if sending and packet[0] in silent_units else packet

    async def start():
        if serial is None:
            server = ModbusTcpServer(devices, address=("127.0.0.1", port), trace_pdu=note)
        else:
            server = ModbusSerialServer(devices, port=str(serial), trace_pdu=note, trace_packet=mute)
        await server.serve_forever(background=True)
        return server

    server = loop.run_until_complete(start())
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield requests
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(90)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
