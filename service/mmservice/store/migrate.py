"""Bring a store to the format of this version."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection

from mmservice.errors import SettingsError
from mmservice.store.database import Database

VERSION_TABLE = "mmaccess_format"


def migrate(database: Database) -> None:
    """Create or upgrade the store in one transaction. Any number of processes may do so at once."""
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    known = [script.revision for script in ScriptDirectory.from_config(config).walk_revisions()]

    def is_current(connection: Connection) -> bool:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        found = context.get_current_revision()
        if found is not None and found not in known:
            raise SettingsError(
                f"Expected a store of format {known[0]} or older, got format {found}, "
                "which a newer mmaccess wrote."
            )
        return found == known[0]

    # Looking first lets a service start while the disk is full or a long write is under way.
    if database.read(is_current):
        return
    with database.write(VERSION_TABLE) as connection:
        if not is_current(connection):
            config.attributes.update(connection=connection, version_table=VERSION_TABLE)
            command.upgrade(config, "head")
