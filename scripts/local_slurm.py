"""Run a command beside a one-node Slurm of its own, on loopback, and stop that Slurm afterwards.

    python scripts/local_slurm.py python run.py -m task=benchmark shard=0,1 shards=2 \\
        hydra/launcher=slurm hydra.launcher.gpus_per_node=null

Needs Debian's slurmctld, slurmd, slurm-client and munge. It has its own key, ports and folder, so it
leaves any other Slurm on the machine alone.
"""

import getpass
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

_PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "srun", "sinfo", "squeue", "scancel", "scontrol")
_SEARCH_PATH = os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin"])
_PATIENCE_SECONDS = 90

_CONFIG = """\
ClusterName=local
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
# A requeued job must wait until its old credential has expired.
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
KillWait=2
ReturnToService=2
# Memory is not shared out here, so any request for it can be granted.
NodeName={host} NodeAddr=127.0.0.1 CPUs={cores} RealMemory=1000000
PartitionName=local Nodes={host} Default=YES MaxTime=INFINITE State=UP
"""


def missing_programs() -> list[str]:
    return [name for name in _PROGRAMS if not shutil.which(name, path=_SEARCH_PATH)]


@contextmanager
def local_slurm() -> Iterator[dict[str, str]]:
    """Yields the environment in which Slurm's commands talk to the new cluster."""
    if missing := missing_programs():
        raise OSError(f"{missing[0]} is missing: apt-get install slurmctld slurmd slurm-client munge")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        inherited = {
            key: value for key, value in os.environ.items() if not key.startswith(("SLURM", "SBATCH"))
        }
        environment = inherited | {"PATH": _SEARCH_PATH, "SLURM_CONF": str(_write_config(folder))}

        def start(*command: str) -> None:
            log = stack.enter_context((folder / f"{command[0]}.log").open("w"))
            # In its own session, so that Ctrl-C leaves it running until the jobs are cancelled.
            daemon = subprocess.Popen(
                command, env=environment, stdout=log, stderr=log, start_new_session=True
            )
            stack.callback(_stop, daemon)

        def ask(*command: str) -> str:
            return subprocess.run(command, env=environment, capture_output=True, text=True).stdout.strip()

        def cancel_jobs() -> None:
            ask("scancel", "--partition=local")
            _wait(lambda: not ask("squeue", "--noheader"), "the jobs to end", folder)

        files = {
            "socket": "munge.socket",
            "key-file": "munge.key",
            "pid-file": "munge.pid",
            "seed-file": "seed",
        }
        start(
            "munged", "--foreground", "--force", *(f"--{key}={folder / name}" for key, name in files.items())
        )
        _wait((folder / "munge.socket").exists, "munged", folder)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        _wait(lambda: ask("sinfo", "--noheader", "--format=%t") == "idle", "the node", folder)
        stack.callback(cancel_jobs)
        yield environment


def _write_config(folder: Path) -> Path:
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(secrets.token_bytes(128))
    for name in ("state", "spool"):
        (folder / name).mkdir()
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        ports = {"controller_port": first.getsockname()[1], "node_port": second.getsockname()[1]}
    config = _CONFIG.format(
        host=socket.gethostname().partition(".")[0],
        user=getpass.getuser(),
        folder=folder,
        cores=max(2, os.cpu_count() or 1),
        **ports,
    )
    (folder / "slurm.conf").write_text(config)
    return folder / "slurm.conf"


def _wait(is_ready: Callable[[], bool], what: str, folder: Path) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not is_ready():
        if time.monotonic() > deadline:
            logs = "".join(f"\n{log.name}:\n{log.read_text()[-1000:]}" for log in folder.glob("*.log"))
            raise TimeoutError(f"gave up waiting for {what}{logs}")
        time.sleep(0.2)


def _stop(daemon: subprocess.Popen[bytes]) -> None:
    daemon.terminate()
    try:
        daemon.wait(15)
    except subprocess.TimeoutExpired:
        daemon.kill()
        daemon.wait()


def main() -> None:
    if sys.argv[1:2] in ([], ["-h"], ["--help"]):
        print(__doc__)
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with local_slurm() as environment:
            status = subprocess.run(sys.argv[1:], env=environment).returncode
    except KeyboardInterrupt:
        status = 130
    except OSError as error:
        raise SystemExit(f"error: {error}") from None
    raise SystemExit(status)


if __name__ == "__main__":
    main()
