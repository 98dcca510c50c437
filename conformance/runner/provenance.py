"""The commit of the suite's own source."""

import json
import os
import subprocess
from contextlib import suppress
from importlib.metadata import distributions
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

SUITE = Path(__file__).resolve().parents[1]


def commit(suite: Path = SUITE) -> dict[str, Any] | None:
    """The commit's `id`, and whether the source `has_changes`. None if it is not known."""
    with suppress(OSError, ValueError, KeyError, subprocess.SubprocessError):
        # The package has this name in a clone, and another once it is installed.
        return _of_clone(suite.parent) if suite.name == "conformance" else _of_installed(suite)
    return None


def _of_clone(root: Path) -> dict[str, Any] | None:
    top, head = _git(root, "rev-parse", "--show-toplevel", "HEAD").splitlines()
    if not root.samefile(top):  # the source merely lies within some other repository
        return None
    edited = _git(root, "status", "--porcelain", "--untracked-files=no")
    added = _git(root, "ls-files", "--others", "--exclude-standard", "conformance", "fbfgs_ref")
    return {"id": head, "has_changes": bool(edited or added)}


def _of_installed(suite: Path) -> dict[str, Any] | None:
    """pip records the commit that it fetched, or else the folder from which it installed."""
    # It is sought beside the suite, as a build leaves another such record in the clone.
    (installed,) = distributions(name="fbfgs-ref", path=[str(suite.parent)])
    origin = json.loads(installed.read_text("direct_url.json") or "{}")
    if "vcs_info" in origin:
        return {"id": origin["vcs_info"]["commit_id"], "has_changes": False}
    if "dir_info" not in origin:
        return None
    root = Path(url2pathname(urlsplit(origin["url"]).path))
    # The clone may have moved on since then.
    copies = {suite: root / "conformance", suite.with_name("fbfgs_ref"): root / "fbfgs_ref"}
    is_current = all(_source(copy) == _source(original) for copy, original in copies.items())
    return _of_clone(root) if is_current else None


def _source(folder: Path) -> dict[Path, bytes]:
    files = [*folder.rglob("*.py"), *folder.rglob("*.json")]
    return {file.relative_to(folder): file.read_bytes() for file in files}


def _git(root: Path, *arguments: str) -> str:
    # In a git hook, variables such as GIT_DIR name the repository that the hook belongs to.
    environment = {name: one for name, one in os.environ.items() if not name.startswith("GIT_")}
    return subprocess.check_output(
        ["git", "--no-optional-locks", "-C", root, *arguments],
        stdin=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=environment,
        encoding="utf-8",
        timeout=10,
    )
