"""Alembic's entry point. `migrate` passes in a connection that already holds the write lock."""

from alembic import context

context.configure(**context.config.attributes)
context.run_migrations()
