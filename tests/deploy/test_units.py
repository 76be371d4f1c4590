"""What can be checked without booting systemd. check_package.sh does the rest."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.firmware_bridge.rig import Bridge
from tests.support.brokers import mosquitto

ROOT = Path(__file__).parents[2]
on_both_units = pytest.mark.parametrize("name", ["rulmon.service", "rulmon-bridge.service"])


def complaints(program, *arguments):
    program = shutil.which(program) or pytest.skip(f"{program} is not installed")
    done = subprocess.run([program, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stderr


@on_both_units
def test_systemd_finds_no_fault(name, tmp_path):
    unit = (ROOT / "deploy/systemd" / name).read_text()
    (tmp_path / name).write_text(unit.replace("/usr/bin/rulmon", f'"{ROOT}/deploy/debian/rulmon"'))
    assert name not in complaints("systemd-analyze", "verify", tmp_path / name)  # a misspelt key only warns


@on_both_units
def test_exposure_is_at_most_two_and_a_half(name):
    unit = ROOT / "deploy/systemd" / name
    assert name not in complaints("systemd-analyze", "security", "--offline=true", "--threshold=25", unit)


def test_shell_scripts_pass_shellcheck():
    files = [path for folder in (".ci", "deploy", "tests/deploy") for path in (ROOT / folder).rglob("*")]
    scripts = [path for path in files if path.is_file() and path.read_bytes().startswith(b"#!")]
    assert ROOT / "deploy/debian/postinst" in scripts
    assert not complaints("shellcheck", *scripts)


def test_a_bridge_whose_reader_dies_exits_to_be_restarted(tmp_path):
    broken = (
        "import sys, firmware_bridge.ports, rulmon.cli\n"
        "firmware_bridge.ports.listen = lambda *_: 1 / 0\n"
        "sys.exit(rulmon.cli.main())"
    )
    with mosquitto() as port:
        bridge = Bridge(tmp_path, port, [{"serial": str(tmp_path / "tty")}])
        bridge.command[:3] = [sys.executable, "-c", broken]
        with bridge:
            assert bridge.process.wait(90) == 1
            bridge.logged("reader has died")
