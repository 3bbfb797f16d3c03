// Requests to the page's own server. A refusal becomes an Error with the server's words.

const POLL_MS = 250;

async function send(address, options) {
  let response;
  try {
    response = await fetch(address, options);
  } catch {
    throw new Error("opioidsim has stopped. Start `opioidsim explore` again, then change any setting.");
  }
  const body = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(body.error ?? `The request was refused (${response.status}).`);
  return body;
}

// Sends settings or a file. Plots are drawn for the window's width.
export function post(path, content, query = {}) {
  const isFile = content instanceof Blob;
  const narrow = matchMedia("(max-width: 36rem)").matches ? { narrow: "" } : {};
  return send(`${path}?${new URLSearchParams({ ...query, ...narrow })}`, {
    method: "POST",
    headers: { "Content-Type": isFile ? "application/octet-stream" : "application/json" },
    body: isFile ? content : JSON.stringify(content),
  });
}

// Waits for a job to end, and gives `tell` its progress meanwhile.
export async function finished(job, tell) {
  while (!job.answer) {
    if (job.error) throw new Error(job.error);
    tell(job);
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    job = await send(`/jobs/${job.id}`);
  }
  return job;
}
