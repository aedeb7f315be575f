"""Stations, a row for each device, preambles, the answers to repeatable writes, and recent frames."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "stations",
        sa.Column("key", sa.String(32), primary_key=True),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        sa.Column("description", sa.Text, nullable=False),
        sa.Column("channel_version", sa.BigInteger, nullable=False),
        sa.Column("frames", sa.BigInteger, nullable=False),
        sa.Column("fading", sa.Double, nullable=False),
        sa.Column("shrinkage", sa.Double, nullable=False),
    )
    op.create_table(
        "device_channels",
        sa.Column(
            "station_key", sa.String(32), sa.ForeignKey("stations.key", ondelete="CASCADE"), primary_key=True
        ),
        sa.Column("device", sa.Integer, primary_key=True),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Column("frames", sa.BigInteger, nullable=False),
        sa.Column("fading", sa.Double, nullable=False),
        sa.Column("shrinkage", sa.Double, nullable=False),
        sa.Column("error_variance", sa.LargeBinary, nullable=False),
        sa.Column("columns", sa.LargeBinary, nullable=False),
    )
    op.create_index("device_channels_by_version", "device_channels", ["station_key", "version", "device"])
    if op.get_bind().dialect.name == "postgresql":
        # Channel entries do not compress, so trying only costs time.
        op.execute("ALTER TABLE device_channels ALTER COLUMN columns SET STORAGE EXTERNAL")
    op.create_table(
        "preambles",
        sa.Column(
            "station_key", sa.String(32), sa.ForeignKey("stations.key", ondelete="CASCADE"), primary_key=True
        ),
        sa.Column("slots", sa.Integer, nullable=False),
        sa.Column("symbols", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "answers",
        sa.Column("station_id", sa.Text, primary_key=True),
        sa.Column("owner", sa.Text, primary_key=True),
        sa.Column("idempotency_key", sa.Text, primary_key=True),
        sa.Column("serial", sa.BigInteger, nullable=False),
        sa.Column("written_at", sa.Double, nullable=False),
        sa.Column("fingerprint", sa.LargeBinary, nullable=False),
        sa.Column("status", sa.Integer, nullable=False),
        sa.Column("channel_version", sa.BigInteger),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )
    op.create_index("answers_by_serial", "answers", ["station_id", "serial"])
    op.create_index("answers_by_age", "answers", ["written_at"])
    op.create_table(
        "recent_frames",
        sa.Column("batch", sa.String(32), primary_key=True),
        sa.Column("station_key", sa.String(32), nullable=False),
        sa.Column("oldest", sa.Double, nullable=False),
        sa.Column("newest", sa.Double, nullable=False),
        sa.Column("frames", sa.Integer, nullable=False),
        sa.Column("summaries", sa.LargeBinary, nullable=False),
        sa.Column("activity", sa.LargeBinary, nullable=False),
    )
    op.create_index("recent_frames_by_station", "recent_frames", ["station_key", "newest"])
