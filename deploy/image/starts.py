"""Start the service in a mounted image as a pod would, and report what each start costs.

Takes the image's root as its argument and `buildah inspect` on its input. Buildah cannot run with
a read-only root, so this makes the mounts itself, in a namespace of their own.
"""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.request import urlopen

from prometheus_client.parser import text_string_to_metric_families

from cellgauge_service.broker import LocalBroker, free_port

_ENTER = """
root=$1 tmp=$2 user=$3; shift 3
mount --bind "$root" "$root"
mount --rbind /dev "$root/dev"
mount --rbind /proc "$root/proc"
[ -z "$tmp" ] || mount --bind "$tmp" "$root/tmp"
mount -o remount,bind,ro "$root"
exec chroot --userspec "$user" "$root" env -i "$@"
"""
_OLD_CPUS = {"x86_64": "nehalem", "aarch64": "cortex-a35"}
_PATIENCE_S = 900


def start_and_stop(root: Path, config: dict, tmp: Path | None, variables: list[str]) -> str:
    """Return the time, CPU time and memory that it took to become ready."""
    port = free_port()
    variables = [*config["Env"], *variables, "CELLGAUGE_HTTP_HOST=127.0.0.1", f"CELLGAUGE_HTTP_PORT={port}"]
    enter = ["unshare", "--mount", "sh", "-ec", _ENTER, "sh", str(root), str(tmp or ""), config["User"]]
    began = time.monotonic()
    with subprocess.Popen([*enter, *variables, *config["Entrypoint"], *config["Cmd"]]) as service:
        try:
            while not _answers(f"http://127.0.0.1:{port}/readyz"):
                if service.poll() is not None or time.monotonic() - began > _PATIENCE_S:
                    sys.exit("the service did not become ready")
                time.sleep(0.05)
            waited_s = time.monotonic() - began
            with urlopen(f"http://127.0.0.1:{port}/metrics") as answer:
                families = text_string_to_metric_families(answer.read().decode())
            used = {sample.name: sample.value for family in families for sample in family.samples}
        finally:
            service.terminate()
    if service.returncode:
        sys.exit(f"the service ended with status {service.returncode}")
    cpu_s, memory_mib = used["process_cpu_seconds_total"], used["process_resident_memory_bytes"] / 2**20
    return f"ready in {waited_s:5.1f} s, {cpu_s:5.1f} s of CPU, {memory_mib:4.0f} MiB"


def _answers(url: str) -> bool:
    try:
        urlopen(url, timeout=5).close()
    except OSError:
        return False
    return True


def _kernels(folder: Path) -> set[Path]:
    return {path.relative_to(folder) for path in folder.rglob("*.nbc")}


def main() -> None:
    root, config = Path(sys.argv[1]), json.load(sys.stdin)["OCIv1"]["config"]
    known = _kernels(root / "opt/cellgauge/kernels")
    with LocalBroker() as broker, tempfile.TemporaryDirectory() as scratch:
        tmp = Path(scratch)
        tmp.chmod(0o1777)
        usual = [f"CELLGAUGE_BOOTSTRAP_SERVERS={broker.address}", "CELLGAUGE_LOG_LEVEL=warning"]
        other_cpu = [*usual, f"NUMBA_CPU_NAME={_OLD_CPUS[platform.machine()]}", "NUMBA_CPU_FEATURES="]
        for title, variables, should_compile in [
            ("first start", usual, False),
            ("restart", usual, False),
            ("another CPU", other_cpu, True),
            ("restart there", other_cpu, False),
            ("generic kernels", [*usual, "NUMBA_CPU_NAME=generic"], False),
        ]:
            cost = start_and_stop(root, config, tmp, variables)
            compiled = _kernels(tmp / "kernels") - known
            known |= compiled
            print(f"{title:16} {cost}, {len(compiled)} kernels compiled", flush=True)
            if bool(compiled) != should_compile:
                sys.exit(f"{title}: the kernel cache was {'used' if should_compile else 'missed'}")
        print(f"{'no writable /tmp':16} {start_and_stop(root, config, None, usual)}")
    print(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
