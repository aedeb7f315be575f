"""The ways to use the database: a lone query, a consistent snapshot, and an exclusive write."""

import threading
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from sqlalchemy import ClauseElement, Connection, PoolProxiedConnection, event, func, select
from sqlalchemy.exc import DataError, DBAPIError, IntegrityError

from mmservice.errors import UnavailableError
from mmservice.store.engines import cause_of, is_busy, open_engine, parse_store_url

# Keeps our advisory locks apart from other programs' in the same database.
LOCK_SPACE = 0x6D6D6163
BUSY_POLL_SECONDS = 0.001

Value = TypeVar("Value")


class Database:
    """A pool of connections that threads share. Any failure of the database is an `UnavailableError`."""

    def __init__(self, url: str, *, connections: int = 4, timeout: float = 60) -> None:
        self.engine = open_engine(parse_store_url(url), connections=connections, timeout=timeout)
        self._sqlite = self.engine.dialect.name == "sqlite"
        self._timeout = timeout
        self._sqlite_writer = threading.Lock()
        self._compiled: dict[ClauseElement, str] = {}
        self._peekers: dict[int, PoolProxiedConnection] = {}

    def close(self) -> None:
        while self._peekers:
            self._peekers.popitem()[1].close()
        self.engine.dispose()

    def on_lost_connection(self, callback: Callable[[], None]) -> None:
        event.listen(self.engine, "invalidate", lambda *_: callback())

    def read(self, query: Callable[[Connection], Value]) -> Value:
        """Run a query outside any transaction. It may be run again, so it must change nothing."""
        with _failures_as_unavailable():
            connection, value = self._connect(query)
            connection.close()
            return value

    def peek(self, query: ClauseElement, **parameters: str) -> Sequence[Any] | None:
        """The first row of a constant query, from the driver itself on a connection that the thread keeps.

        Any trouble gives None, as no row does, so the caller must then ask again in the careful way.
        """
        if query not in self._compiled:
            self._compiled[query] = str(query.compile(self.engine))
        thread = threading.get_ident()
        try:
            if thread not in self._peekers:
                self._peekers[thread] = self.engine.raw_connection()
            cursor = self._peekers[thread].cursor()
            cursor.execute(self._compiled[query], parameters)
            return next(iter(cursor.fetchall()), None)
        except self.engine.dialect.loaded_dbapi.Error:
            if broken := self._peekers.pop(thread, None):
                broken.invalidate()
            return None

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """A transaction whose reads all see the store at one moment. It never waits for a writer."""
        begin = "BEGIN" if self._sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
        with _failures_as_unavailable():
            connection, _ = self._connect(lambda connection: connection.exec_driver_sql(begin))
            with connection:
                yield connection

    @contextmanager
    def write(self, name: str) -> Iterator[Connection]:
        """A transaction that commits durably, or not at all. Writes under one `name` take turns."""
        with _failures_as_unavailable(), ExitStack() as stack:
            if self._sqlite:
                if not self._sqlite_writer.acquire(timeout=self._timeout):
                    raise UnavailableError(f"Expected a turn to write within {self._timeout:g} s, got none.")
                stack.callback(self._sqlite_writer.release)
            lock = self._lock_sqlite if self._sqlite else self._lock_postgres
            connection, _ = self._connect(lambda connection: lock(connection, name))
            with connection:
                yield connection
                # After a failed `commit()`, SQLAlchemy would pool the connection without a rollback.
                connection.exec_driver_sql("COMMIT")

    def _lock_sqlite(self, connection: Connection, _name: str) -> None:
        # SQLite's own wait backs off to 100 ms between tries, which lets a busy process starve the others.
        connection.exec_driver_sql("PRAGMA busy_timeout=0")
        try:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        finally:
            connection.exec_driver_sql(f"PRAGMA busy_timeout={self._timeout * 1000:.0f}")

    def _lock_postgres(self, connection: Connection, name: str) -> None:
        # At this level each statement after the lock sees what the lock's last holder committed.
        connection.exec_driver_sql("BEGIN ISOLATION LEVEL READ COMMITTED")
        connection.exec_driver_sql(f"SET LOCAL lock_timeout = {max(1, round(self._timeout * 1000))}")
        connection.execute(select(func.pg_advisory_xact_lock(LOCK_SPACE, zlib.crc32(name.encode()) >> 1)))

    def _connect(self, first: Callable[[Connection], Value]) -> tuple[Connection, Value]:
        """Take a connection and run its first step, again if SQLite was busy or the connection had died."""
        deadline = time.monotonic() + self._timeout
        reconnected = False
        while True:
            try:
                with ExitStack() as on_failure:
                    connection = on_failure.enter_context(self.engine.connect())
                    value = first(connection)
                    on_failure.pop_all()
                    return connection, value
            except DBAPIError as error:
                if error.connection_invalidated and not reconnected:
                    reconnected = True
                elif is_busy(error) and time.monotonic() < deadline:
                    time.sleep(BUSY_POLL_SECONDS)
                else:
                    raise


@contextmanager
def _failures_as_unavailable() -> Iterator[None]:
    try:
        yield
    except (DataError, IntegrityError):
        raise  # These are faults in our own statements, and trying again would not help.
    except DBAPIError as error:
        raise UnavailableError(f"Expected the store to work, got: {cause_of(error)}.") from error
