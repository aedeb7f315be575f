"""Summaries of each station's recent frames, for the page."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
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
