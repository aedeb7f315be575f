// Sends a dropped or chosen file to be detected.

import { request, stationPath } from "./api.js";
import { byId, fill, say } from "./dom.js";
import { showResult } from "./result.js";

let station = null;
let files = [];
let sourceChosen = false;
let running = new AbortController();

const usesStation = () => byId("source").value === "station";

function showSignalFields() {
  byId("signal").hidden = byId("signal").disabled = usesStation();
}

/** Offer the station on show, if there is one. */
export function offerStation(id) {
  if (id === station) return;
  station = id;
  fill(byId("stored"), id ?? "");
  byId("stored").hidden = byId("stored").disabled = !id;
  if (!id || !sourceChosen) byId("source").value = id ? "station" : "file";
  showSignalFields();
}

function address() {
  const query = new URLSearchParams([...new FormData(byId("detect-form"))].filter(([, value]) => value));
  for (const option of byId("options").value.split(/[\s&]+/).filter(Boolean)) {
    const [name, ...value] = option.split("=");
    query.set(name, value.join("="));
  }
  query.set("equalised", "true");
  return `${usesStation() ? stationPath(station) : "v1"}/detect?${query}`;
}

/** Among several files, one named like H.npy or y_12.csv has that role; the service sorts out the others. */
function partName({ name }) {
  const role = name.match(/^[yh](?![a-z])/i)?.[0].toUpperCase();
  return role ? role + (name.match(/\.sigmf-(meta|data)$/)?.[0] ?? "") : name;
}

function body() {
  if (files.length === 1) return files[0];
  const parts = new FormData();
  for (const file of files) parts.append(partName(file), file);
  return parts;
}

async function detect() {
  running.abort();
  const { signal } = (running = new AbortController());
  const names = files.map(({ name }) => name).join(", ");
  byId("result").hidden = true;
  say("detect-problem", null);
  fill(byId("file-names"), names);
  fill(byId("detect-status"), "Detecting…");
  try {
    showResult(await request(address(), { method: "POST", body: body(), signal }));
  } catch (error) {
    if (signal.aborted) return;
    fill(byId("detect-status"));
    say("detect-problem", error.message);
  }
  byId("inspector").scrollIntoView({ block: "nearest" });
}

function take(chosen) {
  if (!chosen.length) return;
  files = [...chosen];
  byId("files").value = ""; // So that the same file can be chosen again.
  detect();
}

byId("to-inspector").onclick = () => {
  byId("inspector").scrollIntoView();
  byId("files").focus();
};
byId("files").onchange = (event) => take(event.target.files);
byId("source").onchange = () => {
  sourceChosen = true;
  showSignalFields();
};
byId("detect-form").onsubmit = (event) => {
  event.preventDefault();
  if (files.length) detect();
  else byId("files").click();
};

// A file may be dropped anywhere: beside the box, the browser would leave the page to open it.
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    if (type === "drop" && !byId("workspace").hidden) take(event.dataTransfer.files);
  });
}
