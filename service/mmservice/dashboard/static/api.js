// Requests to the service. Addresses are relative, so the page also works under a path prefix.

const KEY = "mmaccess-key";

export const key = {
  get: () => sessionStorage.getItem(KEY),
  set: (value) => sessionStorage.setItem(KEY, value),
  forget: () => sessionStorage.removeItem(KEY),
};

/** A refusal in the service's own words. `status` is 0 when there was no answer. */
export class Problem extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const stationPath = (id) => `v1/stations/${encodeURIComponent(id)}`;

function keyHeader() {
  if (!key.get()) return {};
  if (/[^ -~]/.test(key.get())) {
    throw new Problem(401, "Expected a key of printable ASCII characters, got others.");
  }
  return { Authorization: `Bearer ${key.get()}` };
}

export async function request(path, { signal = AbortSignal.timeout(15000), ...options } = {}) {
  const headers = keyHeader();
  let response, text;
  try {
    response = await fetch(path, { ...options, headers, signal, cache: "no-store" });
    text = await response.text();
  } catch {
    throw new Problem(0, "The service does not answer.");
  }
  if (!response.headers.get("Content-Type")?.includes("json")) {
    throw new Problem(response.status, `Expected JSON from the service, got a ${response.status} without it.`);
  }
  const answer = JSON.parse(text);
  if (!response.ok) throw new Problem(response.status, answer.detail);
  return answer;
}
