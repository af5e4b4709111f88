"""Find Java, and fetch Kafka's jars into the user's cache."""

import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from cellgauge import CellgaugeError

_POM = Path(__file__).with_name("pom.xml")
_OLDEST_JAVA = 17
_HOW_TO_INSTALL = (
    "On Debian or Ubuntu: `apt-get install default-jre-headless maven`. On macOS: `brew install maven`."
)


class BrokerUnavailable(CellgaugeError):
    """This machine lacks something that a local broker needs."""


def missing_prerequisite() -> str | None:
    """Say what to install before a local broker can run, or return None if nothing is missing."""
    version = _java_version()
    if version is None or version < _OLDEST_JAVA:
        found = "no Java was found" if version is None else f"Java {version} was found"
        return f"a local Kafka needs Java {_OLDEST_JAVA} or newer, and Maven, but {found}. {_HOW_TO_INSTALL}"
    if not jar_folder().is_dir() and not shutil.which("mvn"):
        return f"a local Kafka is fetched once with Maven, but `mvn` was not found. {_HOW_TO_INSTALL}"
    return None


def java() -> str:
    """The Java launcher: the one under JAVA_HOME if there is one, as for Maven."""
    home = os.environ.get("JAVA_HOME")
    return (home and shutil.which("java", path=Path(home, "bin"))) or "java"


def jar_folder() -> Path:
    """Where the jars are kept. The folder exists only when it is complete."""
    digest = hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]
    return user_cache_path("cellgauge") / f"kafka-{digest}"


def fetch_jars() -> Path:
    """Return the folder of jars, fetching them if no other process has."""
    if problem := missing_prerequisite():
        raise BrokerUnavailable(problem)
    folder = jar_folder()
    if not folder.is_dir():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_suffix(".lock")):
            if not folder.is_dir():
                _run_maven(folder)
    return folder


def _run_maven(folder: Path) -> None:
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        shutil.copy(_POM, scratch)
        goal = ["dependency:copy-dependencies", "-DincludeScope=runtime", "-DoutputDirectory=jars"]
        command = [shutil.which("mvn") or "mvn", "--batch-mode", "--quiet", *goal]
        maven = subprocess.run(command, cwd=scratch, capture_output=True, text=True, errors="replace")
        if maven.returncode:
            said = (maven.stdout + maven.stderr).strip()[:1000]
            raise BrokerUnavailable(f"Maven could not fetch Kafka; check the network. It said:\n{said}")
        Path(scratch, "jars").rename(folder)


def _java_version() -> int | None:
    try:
        banner = subprocess.run([java(), "-version"], capture_output=True, text=True, errors="replace").stderr
    except OSError:
        return None
    match = re.search(r'version "(?:1\.)?(\d+)', banner)  # Java 8 calls itself 1.8
    return int(match[1]) if match else None
