"""A fresh environment with mmaccess installed, and no more than its declared dependencies linked in."""

import subprocess
import sys
import sysconfig
import venv
from importlib.metadata import distribution, distributions
from pathlib import Path

from packaging.requirements import Requirement


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=1800, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(source, folder):
    """Install `source` in a new environment, and return the folder of its scripts."""
    venv.create(folder, symlinks=True)
    paths = sysconfig.get_paths("venv", vars={"base": folder, "platbase": folder})
    scripts, packages = Path(paths["scripts"]), Path(paths["purelib"])
    pip = [sys.executable, "-m", "pip", "--python", scripts / "python"]
    run(*pip, "install", "--no-deps", source)
    (mmaccess,) = distributions(path=[str(packages)])
    # Linking what the running environment already has saves some hundred megabytes of downloads.
    for name, _ in needed_by(mmaccess, "", set()):
        link(distribution(name), packages)
    run(*pip, "check")
    return scripts


def needed_by(package, extra, found):
    for requirement in map(Requirement, package.requires or ()):
        if requirement.marker is None or requirement.marker.evaluate({"extra": extra}):
            for wanted in {(requirement.name, each) for each in ("", *requirement.extras)} - found:
                found.add(wanted)
                needed_by(distribution(requirement.name), wanted[1], found)
    return found


def link(package, packages):
    for entry in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
        if not (packages / entry).exists():
            (packages / entry).symlink_to(package.locate_file(entry))
