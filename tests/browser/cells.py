"""Stations to look at, and a way to read the charts."""

from mmclient import SimulatedStation
from mmcore import PacketCode, Scenario

UNCODED = Scenario(devices=40, active=4, antennas=48, snr_db=20)
CODED = Scenario(devices=40, active=4, antennas=48, snr_db=20, code=PacketCode(40, crc="crc16"))

# The colour of a chart at each (x, y), given as shares of the area inside its axes, from the bottom left.
COLOURS_AT = """(figure, places) => {
  const canvas = figure.querySelector("canvas");
  const [whole, area] = [canvas, figure.querySelector(".u-over")].map((node) => node.getBoundingClientRect());
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d", {willReadFrequently: true});
  copy.drawImage(canvas, 0, 0);
  return places.map(([x, y]) => [...copy.getImageData(
    area.left - whole.left + x * area.width, area.bottom - whole.top - y * area.height, 1, 1).data]);
}"""


def play(client, station, scenario, frames):
    cell = SimulatedStation(client, station, scenario)
    cell.create()
    cell.give_channel()
    cell.play(frames)
    return cell


def is_blue(page, figure, places):
    colours = page.locator(figure).evaluate(COLOURS_AT, places)
    return [blue > red + 80 and opacity > 0 for red, _, blue, opacity in colours]


def reading(page, name):
    return page.locator("#readings .card").filter(has_text=name).locator("dd")
