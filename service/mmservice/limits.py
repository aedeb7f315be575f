"""Bounds on a station's size and on the work of one request, checked before the work starts."""

from mmcore import Modulation
from mmcore.errors import LimitError
from mmservice.models.station import Station
from mmservice.settings import Settings

ENTRY_BYTES = 8
# What a receiver left to itself is charged for, and the rounds that acquisition takes.
USUAL_ITERATIONS = 30
# A label's metric costs about as much time as this many multiply-adds.
WORK_OF_A_LABEL = 16


def within(settings: Settings, limit: str, amount: int, what: str) -> None:
    """Refuse an `amount` of `what` above the setting named `limit`."""
    most = getattr(settings, limit)
    if amount > most:
        raise LimitError(f"Expected at most {most:,} {what}, got {amount:,} (MMACCESS_{limit.upper()}).")


def check_station(settings: Settings, station: Station) -> None:
    """Also refuses a modulation or a code that cannot be built."""
    within(settings, "max_devices", station.devices, "devices")
    within(settings, "max_antennas", station.antennas, "antennas")
    entries = station.antennas * station.devices * station.modulation.patterns
    within(settings, "max_channel_bytes", entries * ENTRY_BYTES, "bytes of channel")
    if station.packet_code:
        check_slots(settings, station.packet_code.slots(station.modulation))


def check_slots(settings: Settings, slots: int) -> None:
    within(settings, "max_slots", slots, "slots")


def check_iterations(settings: Settings, iterations: int | None) -> None:
    within(settings, "max_iterations", iterations or 0, "iterations")


def check_detection(
    settings: Settings,
    modulation: Modulation,
    channel_shape: tuple[int, ...],
    *,
    slots: int,
    algorithm: str,
    iterations: int | None,
) -> None:
    antennas, columns = channel_shape
    within(settings, "max_devices", columns // modulation.patterns, "devices")
    within(settings, "max_antennas", antennas, "antennas")
    hypotheses = _check_frame(settings, modulation, columns, slots)
    step = antennas * columns * slots + WORK_OF_A_LABEL * hypotheses
    if algorithm == "block-ep":
        step += antennas**2 * (antennas + columns)
    _check_work(settings, step * (iterations or USUAL_ITERATIONS))


def check_learning(settings: Settings, *, antennas: int, columns: int, slots: int) -> None:
    """`columns` counts those of H that the frame touches."""
    check_slots(settings, slots)
    order = min(columns, slots)
    _check_work(settings, order**3 + columns * slots * (order + antennas))


def check_acquisition(settings: Settings, station: Station, slots: int) -> None:
    columns = station.devices * station.modulation.patterns
    _check_frame(settings, station.modulation, columns, slots)
    _check_work(settings, slots**2 * (USUAL_ITERATIONS * (slots + columns) + station.antennas))


def _check_frame(settings: Settings, modulation: Modulation, columns: int, slots: int) -> int:
    check_slots(settings, slots)
    hypotheses = columns * modulation.order * slots
    within(settings, "max_hypotheses", hypotheses, "hypotheses (devices x labels x slots)")
    return hypotheses


def _check_work(settings: Settings, work: int) -> None:
    within(settings, "max_work", work, "multiply-adds of work")
