// Requests to the server. Each failure becomes an error with a message for the user.

export async function ask(url, body) {
  const isJson = body && !(body instanceof Blob);
  const options = isJson ? { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } } : { body };
  const response = await fetch(url, { method: body ? "POST" : "GET", ...options }).catch(() => {
    throw new Error("The server does not answer: is its terminal still running?");
  });
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

export async function fetchFile(url) {
  const response = await ask(url);
  return new File([await response.blob()], decodeURIComponent(response.headers.get("File-Name")), { type: "application/octet-stream" });
}

export async function download(url) {
  const file = await fetchFile(url);
  const href = URL.createObjectURL(file);
  Object.assign(document.createElement("a"), { href, download: file.name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
