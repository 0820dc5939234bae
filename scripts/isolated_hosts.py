"""Test hosts in Linux namespaces, on a network that has no route out. Needs root, sshd and iproute2."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

LAPTOP_ADDRESS = "10.77.0.1"
USER = "root"

_UNSHARE = ["unshare", "--net", "--pid", "--mount", "--uts", "--ipc", "--fork", "--mount-proc", "--kill-child"]

# The shell stays as process 1, to reap the daemons that Ray leaves to it.
_BOOT = """
name=$1 address=$2 disk=$3 wheels=$4; shift 4
hostname "$name"
echo unshared; read -r plugged_in
ip link set lo up; ip address add "$address/24" dev eth0; ip link set eth0 up
for file in passwd hosts resolv.conf; do mount --bind "$disk/$file" "/etc/$file"; done
mount -t tmpfs tmpfs /dev/shm; mount -t tmpfs tmpfs /run; mkdir /run/sshd /run/wheels /run/disk
mount --bind -o ro "$wheels" /run/wheels; mount --bind "$disk" /run/disk
for hidden in "$@"; do mount -t tmpfs tmpfs "$hidden"; done
mount --bind /run/disk/tmp /tmp
/usr/sbin/sshd -f /run/disk/sshd_config -E /run/disk/sshd.log
echo booted; sleep infinity & wait
"""

_SSHD_CONFIG = """
HostKey /run/disk/host_key
AuthorizedKeysFile /run/disk/authorized_keys
PasswordAuthentication no
KbdInteractiveAuthentication no
StrictModes no
"""


@dataclass(frozen=True)
class Host:
    name: str
    address: str


def run_isolated(command: list[str], work: Path) -> int:
    """Run a command as "the laptop", with its own network, processes, /tmp and home. What it starts ends with it."""
    _make_folders(work / "laptop")
    environment = {name: os.environ[name] for name in ("PYTHONPATH", "LANG") if name in os.environ}
    environment |= {"HOME": str(work / "laptop/home"), "PATH": f"{Path(sys.executable).parent}:/usr/sbin:{os.defpath}"}
    (work / "laptop/passwd").write_text(f"{USER}:x:0:0::{environment['HOME']}:/bin/bash\n")  # ssh ignores HOME
    mounts = 'mount --bind "$0/tmp" /tmp; mount --bind "$0/passwd" /etc/passwd'
    init = ["bash", "-ec", f'{mounts}; "$@"; exit', str(work / "laptop")]
    return subprocess.run([*_UNSHARE, *init, *command], env=environment, check=False).returncode


def make_key(path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", path], check=True)


def start_hosts(hosts: list[Host], work: Path, wheels: Path, key: Path, hidden: list[Path]) -> None:
    """Inside `run_isolated`, boot hosts that see the machine's programs and the wheels, but not `work` or `hidden`."""
    _ip("link set lo up", "link add switch type bridge", f"address add {LAPTOP_ADDRESS}/24 dev switch")
    _ip("link set switch up")
    for host in hosts:
        _write_disk(work / host.name, hosts, key)
        boot = ["bash", "-ec", _BOOT, "boot", host.name, host.address, work / host.name, wheels, work, *hidden]
        process = subprocess.Popen([*_UNSHARE, *boot], stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd="/")
        process.stdout.readline()
        _ip(f"link add {host.name} type veth peer name eth0 netns {process.pid}")
        _ip(f"link set {host.name} master switch up")
        process.stdin.write(b"\n")
        process.stdin.flush()
        if process.stdout.readline() != b"booted\n":
            raise RuntimeError(f"the test host {host.name} did not boot")


def _ip(*commands: str) -> None:
    for command in commands:
        subprocess.run(["ip", *command.split()], check=True)


def _make_folders(disk: Path) -> None:
    """Keep the home and empty /tmp, as a reboot does."""
    (disk / "home").mkdir(parents=True, exist_ok=True)
    shutil.rmtree(disk / "tmp", ignore_errors=True)
    (disk / "tmp").mkdir()


def _write_disk(disk: Path, hosts: list[Host], key: Path) -> None:
    _make_folders(disk)
    make_key(disk / "host_key")
    files = {
        "passwd": f"{USER}:x:0:0::/run/disk/home:/bin/bash\nsshd:x:102:65534::/run/sshd:/usr/sbin/nologin\n",
        "hosts": "127.0.0.1 localhost\n" + "".join(f"{host.address} {host.name}\n" for host in hosts),
        "resolv.conf": "",
        "sshd_config": _SSHD_CONFIG,
        "authorized_keys": Path(f"{key}.pub").read_text(),
        "home/.bash_profile": (
            f'export PATH="{sys.base_prefix}/bin:/usr/sbin:{os.defpath}"\n'
            "export PIP_CONFIG_FILE=/dev/null PIP_NO_INDEX=1 PIP_FIND_LINKS=/run/wheels\n"
        ),
        "home/.bashrc": "",
    }
    for name, text in files.items():
        (disk / name).write_text(text)
