// A detected file: the devices, their bits and the equalised constellation.

import { byId, element, fill, swatch } from "./dom.js";
import { counted, decibels, inUnit } from "./format.js";
import { Plot, colour } from "./plot.js";

const ROWS_AT_ONCE = 200;
const MOST_POINTS = 20000;
const MOST_BITS = 2000;

const plot = new Plot(byId("constellation"), { x: { label: "In phase" }, y: { label: "Quadrature" } });

const pointsOf = ({ real, imag }) => real.map((x, index) => [x, imag[index]]);
const extent = ([x, y]) => Math.max(Math.abs(x), Math.abs(y));

function showConstellation({ devices, constellation }, picked) {
  const all = devices.flatMap((device) => pointsOf(device.equalised));
  const stride = Math.ceil(all.length / MOST_POINTS);
  const points = all.filter((_, index) => index % stride === 0);
  const ideal = pointsOf(constellation);
  const outer = Math.max(...ideal.map(extent));
  // A few wild points must not shrink the rest to a dot.
  const reach = Math.min(Math.max(1.5 * outer, 1.05 * Math.max(0, ...points.map(extent))), 4 * outer);
  fill(byId("constellation-key"), picked ? swatch("failed", `device ${picked.device}`) : "");
  plot.show({
    x: [-reach, reach],
    y: [-reach, reach],
    summary: `${counted(all.length, "equalised point")} around ${counted(ideal.length, "ideal point")}`,
    paint(brush) {
      brush.ink(colour("accent"), picked ? 0.15 : 0.5);
      for (const [x, y] of points) brush.mark(x, y, 3);
      brush.ink(colour("failed"));
      for (const [x, y] of picked ? pointsOf(picked.equalised) : []) brush.mark(x, y, 5);
      brush.ink(colour("text"));
      const arm = ideal.length > 16 ? 5 : 11;
      for (const [x, y] of ideal) {
        brush.mark(x, y, arm, 1.5);
        brush.mark(x, y, 1.5, arm);
      }
    },
  });
}

function pickButton(result, device) {
  const button = element("button", { type: "button", ariaPressed: "false" }, String(device.device));
  button.title = "Show this device's points";
  button.onclick = () => {
    const picked = button.ariaPressed === "false";
    for (const other of byId("device-rows").querySelectorAll("button")) other.ariaPressed = "false";
    button.ariaPressed = String(picked);
    showConstellation(result, picked ? device : null);
  };
  return button;
}

function deviceRow(result, device) {
  const bits = device.payload ?? device.bits;
  const spaced = bits.slice(0, MOST_BITS).replace(/.{8}(?!$)/g, "$& ") + (bits.length > MOST_BITS ? " …" : "");
  const check = device.verified ? ["good", "verified"] : ["bad", "failed"];
  return element(
    "tr",
    {},
    element("td", {}, pickButton(result, device)),
    element("td", {}, device.activity.toFixed(3)),
    device.verified == null ? "" : element("td", {}, element("span", { className: `level ${check[0]}` }, check[1])),
    element("td", { className: "bits" }, spaced),
  );
}

function showMoreRows(result) {
  const rows = byId("device-rows");
  const more = result.devices.slice(rows.children.length, rows.children.length + ROWS_AT_ONCE);
  rows.append(...more.map((device) => deviceRow(result, device)));
  byId("more-devices").hidden = rows.children.length === result.devices.length;
}

export function showResult(result) {
  const { devices, warnings } = result;
  const coded = devices.some((device) => device.verified != null);
  const verified = coded ? `, ${devices.filter((device) => device.verified).length} verified` : "";
  fill(
    byId("detect-status"),
    element("strong", {}, `${counted(devices.length, "active device")}${verified}`),
    ` · ${result.algorithm}, ${counted(result.iterations, "iteration")}`,
    ` · noise level ${inUnit(decibels(result.noise_variance), "dB")}`,
  );
  fill(byId("result-warnings"), ...warnings.map((warning) => element("li", {}, warning)));
  byId("result-warnings").hidden = !warnings.length;

  const columns = ["Device", "Activity", ...(coded ? ["Packet", "Payload"] : ["Bits"])];
  fill(byId("device-columns"), element("tr", {}, ...columns.map((name) => element("th", { scope: "col" }, name))));
  byId("device-rows").replaceChildren();
  byId("more-devices").onclick = () => showMoreRows(result);
  showMoreRows(result);

  URL.revokeObjectURL(byId("download").href);
  byId("download").href = URL.createObjectURL(new Blob([JSON.stringify(result)], { type: "application/json" }));
  byId("result").hidden = false;
  showConstellation(result, null);
}
