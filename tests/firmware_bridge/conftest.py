import shutil
import subprocess
from pathlib import Path

import pytest

from tests.firmware_bridge.rig import SENDER, Adapter, Watcher
from tests.support.brokers import mosquitto

STRICT = ["-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-pedantic", "-Werror", f"-I{SENDER}"]


@pytest.fixture(scope="session")
def compile_with():
    def run(compiler, *arguments):
        program = shutil.which(compiler) or pytest.skip(f"{compiler} is not installed")
        subprocess.run([program, *STRICT, *arguments], check=True)

    return run


@pytest.fixture(scope="session")
def firmware(compile_with, tmp_path_factory):
    """Gives the bytes that the C sender writes for some of device.c's commands."""
    program = tmp_path_factory.mktemp("firmware") / "device"
    checks = ["-fsanitize=undefined,bounds", "-fsanitize-undefined-trap-on-error", "-fstack-protector-all"]
    compile_with("gcc", "-std=c99", "-O1", *checks, Path(__file__).with_name("device.c"), "-o", program)
    return lambda *commands: subprocess.check_output([program], input="\n".join(commands).encode())


@pytest.fixture
def port():
    with mosquitto() as port:
        yield port


@pytest.fixture
def watcher(port):
    with Watcher(port) as watcher:
        yield watcher


@pytest.fixture
def adapter(tmp_path):
    with Adapter(tmp_path / "ttyUSB0") as adapter:
        yield adapter
