// Talking to the server.

const given = new URLSearchParams(location.search).get("token");
if (given) {
  localStorage.setItem("hpcsel-token", given);
  history.replaceState(null, "", location.pathname + location.hash); // keeps it out of screenshots
}

export async function request(path, body, signal, method = "GET") {
  const headers = { Authorization: `Bearer ${localStorage.getItem("hpcsel-token") ?? ""}` };
  const sending = body !== undefined && { method: "POST", body: JSON.stringify(body) };
  if (sending) headers["Content-Type"] = "application/json";
  let response;
  try {
    response = await fetch(`api/${path}`, { headers, signal, method, ...sending });
  } catch {
    throw new Error("The server cannot be reached. Its studies are saved, and go on when it is back.");
  }
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({}));
  throw Object.assign(new Error(detail ?? `The server failed (${response.status}).`), { status: response.status });
}

export const call = async (path, body) => (await request(path, body)).json();
export const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

// EventSource cannot send a header, so the stream is read by hand. It outlasts a restart.
export async function follow(path, onEvent, signal) {
  while (!signal.aborted) {
    try {
      const reader = (await request(path, undefined, signal)).body.pipeThrough(new TextDecoderStream()).getReader();
      for (let held = "", part; !(part = await reader.read()).done; ) {
        const events = (held + part.value).split("\n\n");
        held = events.pop();
        const latest = events.findLast((event) => event.startsWith("data: "));
        if (latest && !signal.aborted) onEvent(JSON.parse(latest.slice(6)));
      }
    } catch (error) {
      if (error.status === 404) throw error;
      if (!signal.aborted && error instanceof TypeError && !/network|fetch|load/i.test(error.message)) reportError(error);
    }
    await sleep(1);
  }
}
