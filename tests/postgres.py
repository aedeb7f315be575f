"""A private PostgreSQL server from the system's package, on a free loopback port."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import psycopg
import pytest

from tests.server import free_port

USER = "mmaccess"
PASSWORD = "only-for-tests"


class Postgres:
    def __init__(self, programs, folder):
        self.port = free_port()
        self.programs = programs
        self._folder = folder
        self._names = count()
        self._running = False
        # PostgreSQL refuses to run as root.
        self._owner = "postgres" if os.geteuid() == 0 else None
        password_file = folder / "password"
        password_file.write_text(PASSWORD)
        if self._owner:
            for path in (folder, password_file):
                shutil.chown(path, self._owner)
        self._run("initdb", "-U", USER, "-A", "scram-sha-256", "-E", "UTF8", "--no-sync", "--pwfile=password")

    def start(self):
        options = f"-p {self.port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=''"
        self._run("pg_ctl", "start", "--wait", "--timeout=300", "--log=server.log", "-o", options)
        self._running = True

    def stop(self, mode="fast"):
        """Mode "immediate" is a crash: the next start recovers from the write-ahead log."""
        if self._running:
            self._run("pg_ctl", "stop", "--wait", "--timeout=300", "--mode", mode)
            self._running = False

    def restart(self, mode="fast"):
        self.stop(mode)
        self.start()

    def new_database(self):
        """The URL of a new, empty database."""
        name = f"store{next(self._names)}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self._url(name)

    def _url(self, database):
        return f"postgresql://{USER}:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def _run(self, program, *arguments):
        done = subprocess.run(
            [self.programs / program, "-D", self._folder / "data", *arguments],
            cwd=self._folder,
            user=self._owner,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr


@contextmanager
def running_postgres():
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"))
    found = shutil.which("pg_ctl") or (debian and debian[-1])
    if not found:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("PostgreSQL is not installed")
    with tempfile.TemporaryDirectory(prefix="mmaccess-postgres-") as folder:
        server = Postgres(Path(found).resolve().parent, Path(folder))
        try:
            server.start()
            yield server
        finally:
            server.stop("immediate")
