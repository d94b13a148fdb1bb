// Requests and the live stream. The token stays in this tab's storage, and is never a cookie.

const ROOT = "api/v1/";
const SILENCE_MS = 15000; // three of the stream's heartbeats
const RETRY_MS = 2000;

class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (value) => sessionStorage.setItem("token", value),
  forget: () => sessionStorage.removeItem("token"),
};

/** `body` goes as JSON. A `file` goes as it is, and the service reads it as the command line would. */
export async function request(method, path, { body, file, signal } = {}) {
  const headers = { Authorization: `Bearer ${token.get()}` };
  if (body || file) headers["Content-Type"] = file ? "application/yaml" : "application/json";
  const response = await fetch(ROOT + path, { method, headers, signal, body: file ?? (body && JSON.stringify(body)) });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ detail: response.statusText }));
  throw new Refusal(response.status, problem.detail);
}

export const get = async (path) => (await request("GET", path)).json();
export const send = async (method, path, body) => (await request(method, path, { body })).json();

export function download(blob, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(blob);
  link.download = name;
  link.click();
  URL.revokeObjectURL(link.href);
}

/** Follows the stream for good. EventSource cannot send a token in a header, so this reads the frames itself. */
export async function follow({ onOpen, onMessage, onLost }) {
  for (;;) {
    const abort = new AbortController();
    let watchdog = setTimeout(() => abort.abort(), SILENCE_MS);
    let failure = null;
    try {
      const response = await request("GET", "stream", { signal: abort.signal });
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      onOpen();
      for (let rest = "", chunk; !(chunk = await reader.read()).done;) {
        clearTimeout(watchdog);
        watchdog = setTimeout(() => abort.abort(), SILENCE_MS);
        const frames = (rest + chunk.value).split("\n\n");
        rest = frames.pop();
        for (const frame of frames) {
          const found = /event: (\w+)\ndata: (.*)/s.exec(frame);
          if (found) onMessage(found[1], JSON.parse(found[2]));
        }
      }
    } catch (error) {
      failure = error;
    }
    clearTimeout(watchdog);
    abort.abort();
    onLost(failure);
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

/** A loader that never overlaps itself: calls that come meanwhile make it run once more. */
export function coalesced(load, onError) {
  let [running, again] = [false, false];
  return async () => {
    again = true;
    if (running) return;
    running = true;
    while (again) {
      again = false;
      await load().catch(onError);
    }
    running = false;
  };
}
