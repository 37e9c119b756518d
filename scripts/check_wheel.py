"""Install commonwatt as a user would, outside the checkout and without extras, and run the demo.

It is installed from a wheel, with the package's folder read-only, and then from a git URL.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT_FILES = ("pyproject.toml", "README.md", "LICENSE", ".gitignore")
# Root may write to a read-only folder, unless it gives that power up.
WITHOUT_PRIVILEGE = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
STUDY = 'format = 1\nmechanisms = ["mmr"]\ncommunity = { members = 2, days = 1 }\n'


class Environment:
    """A new virtual environment, with a working folder and a user's cache of its own."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.bin = folder, folder / "venv" / "bin"
        subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)

    def pip(self, *arguments: str | Path) -> None:
        self.run(self.bin / "python", "-m", "pip", "--quiet", *arguments)

    def run(self, *command: str | Path, exit_code: int = 0) -> subprocess.CompletedProcess[str]:
        variables = {
            key: value
            for key, value in os.environ.items()
            if key not in ("PYTHONPATH", "NUMBA_CACHE_DIR")
        }
        if Path(command[0]).name != "python":  # pip keeps its own cache of downloads
            variables["XDG_CACHE_HOME"] = str(self.folder / "cache")
        done = subprocess.run(
            command, cwd=self.folder, env=variables, capture_output=True, text=True
        )
        require(done.returncode == exit_code, f"{command} exited with {done.returncode}:", done)
        return done

    @property
    def package(self) -> Path:
        return next(self.folder.glob("venv/lib/*/site-packages/commonwatt"))


def require(
    holds: object, fault: str, done: subprocess.CompletedProcess[str] | None = None
) -> None:
    if not holds:
        sys.exit(f"{fault}\n{done.stderr if done else ''}")


def check_contents(wheel: Path, source: Path) -> None:
    files = {each.relative_to(source).as_posix() for each in source.rglob("*") if each.is_file()}
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    require(files == packed, f"The wheel and src differ in {sorted(files ^ packed)}.")


def check_demo(environment: Environment, what: str, *prefix: str) -> None:
    command = [*prefix, environment.bin / "commonwatt"]
    started = time.perf_counter()
    ranked = json.loads(environment.run(*command, "demo", "--json").stdout)["mechanisms"]
    seconds = time.perf_counter() - started
    listed = json.loads(environment.run(*command, "mechanisms", "--json").stdout)["mechanisms"]
    require(
        {label.partition(":")[0] for label in ranked} == listed.keys(),
        "The demo leaves mechanisms out.",
    )
    require((environment.folder / "commonwatt-demo/report.html").is_file(), "It has no report.")
    print(f"{what}: the demo ranked {len(ranked)} designs in {seconds:.0f} s.", flush=True)


def check_read_only(environment: Environment) -> None:
    prefix = WITHOUT_PRIVILEGE if os.geteuid() == 0 else []
    environment.run("chmod", "-R", "a-w", environment.package)
    try:
        environment.run(*prefix, "touch", environment.package / "probe", exit_code=1)
        check_demo(environment, "From the wheel, read-only", *prefix)
        require(not list(environment.package.rglob("*.nbc")), "It wrote to its own folder.")
        if sys.platform == "linux":
            require(list(environment.folder.glob("cache/**/*.nbc")), "It kept no kernels.")
    finally:
        environment.run("chmod", "-R", "u+w", environment.package)


def check_missing_extras(environment: Environment) -> None:
    (environment.folder / "study.toml").write_text(STUDY)
    for extra, line in (
        ("web", "serve --port 0"),
        ("cluster", "sweep study.toml --out study --scheduler tcp://127.0.0.1:8786"),
    ):
        done = environment.run(environment.bin / "commonwatt", *line.split(), exit_code=2)
        advice = f"In a clone, install it with: pip install '.[{extra}]'"
        require(advice in done.stderr, f"`{line}` does not say how to get {extra}:", done)
    print("Commands that need an extra say how to install it.", flush=True)


def as_repository(folder: Path) -> Path:
    """Commit the working tree anew, so that uncommitted changes are checked too."""
    shutil.copytree(ROOT / "src", folder / "src", ignore=shutil.ignore_patterns("__pycache__"))
    for name in PROJECT_FILES:
        shutil.copy(ROOT / name, folder)
    git = ["git", "-C", str(folder), "-c", "user.name=check", "-c", "user.email=check@localhost"]
    for line in ("init --quiet", "add --all", "commit --quiet --no-gpg-sign --message check"):
        subprocess.run([*git, *line.split()], check=True)
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wheel-only", action="store_true", help="leave the git URL out")
    is_wheel_only = parser.parse_args().wheel_only
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        clone, environment = as_repository(scratch / "clone"), Environment(scratch / "first")
        environment.pip("wheel", "--no-deps", "--wheel-dir", scratch, clone)
        (wheel,) = scratch.glob("*.whl")
        check_contents(wheel, clone / "src")
        environment.pip("install", wheel)
        check_read_only(environment)
        check_missing_extras(environment)
        if not is_wheel_only:
            environment = Environment(scratch / "second")
            environment.pip("install", f"git+{clone.as_uri()}")
            check_demo(environment, "From a git URL")


if __name__ == "__main__":
    main()
