import re
import subprocess
import sys
import zipfile
from pathlib import Path

import httpx
import pytest

from tests.distribution.environment import install, run
from tests.mmcli.demo_output import check_demo_output, page_address

pytestmark = pytest.mark.slow

CHECKOUT = Path(__file__).resolve().parents[2]
PACKAGES = ["mmcore", "service/mmservice", "clients/mmclient", "clients/mmlab", "clients/mmcli"]


@pytest.fixture(autouse=True)
def outside_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    # With no option, the wheel is built from the source distribution, so that is tested too.
    run(sys.executable, "-m", "build", "--outdir", folder, CHECKOUT)
    (built,) = folder.glob("mmaccess-*.whl")
    return built


@pytest.fixture(scope="module")
def scripts(wheel, tmp_path_factory):
    return install(wheel, tmp_path_factory.mktemp("wheel"))


def test_the_wheel_holds_every_file_of_the_packages_and_no_other(wheel):
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    sources = {
        file.relative_to(package.parent).as_posix()
        for package in (CHECKOUT / name for name in PACKAGES)
        for file in package.rglob("*")
        if file.is_file() and "__pycache__" not in file.parts
    }
    assert shipped == sources
    assert {f"{Path(name).name}/py.typed" for name in PACKAGES} <= shipped


def test_the_wheel_runs_the_demo(scripts):
    assert run(scripts / "python", "-c", "import mmcore; print(mmcore.__file__)").startswith(
        str(scripts.parent)
    )
    check_demo_output(run(scripts / "mmaccess", "demo"))
    assert list(Path.cwd().iterdir()) == []


def test_the_wheel_serves_the_page(scripts):
    with subprocess.Popen(
        [scripts / "mmaccess", "demo", "--serve"], stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            with httpx.Client(base_url=page_address(demo), trust_env=False, timeout=60) as browser:
                assets = re.findall(r'(?:src|href)="([^":]+\.(?:js|css))"', browser.get("/").text)
                assert {browser.get(asset).status_code for asset in assets} == {200}
        finally:
            demo.terminate()


@pytest.mark.parametrize(
    ("arguments", "extra", "status"),
    [
        ("serve --port 0 --store postgresql:///mmaccess?host=/nonexistent", "postgres", 1),
        ("sweep --algorithms ds-amp --snr 0 --frames 1 --workers 1 --out rates.csv", "plots", 0),
    ],
)
def test_a_missing_extra_says_how_to_install_it(scripts, arguments, extra, status):
    command = [scripts / "mmaccess", *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == status, done.stderr
    assert re.search(rf"pip install .*\[{extra}\]", done.stderr)
    assert "Traceback" not in done.stderr


@pytest.mark.skipif(not (CHECKOUT / ".git").exists(), reason="this copy of the source is not a git clone")
def test_an_install_from_a_git_url_runs_the_demo(tmp_path):
    scripts = install(f"git+{CHECKOUT.as_uri()}", tmp_path / "environment")
    check_demo_output(run(scripts / "mmaccess", "demo"))
