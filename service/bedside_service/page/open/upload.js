// Sending a recording's files. `fetch` cannot tell how far an upload has come, so this does without it.

import { ApiError, address, session, signOut } from "../shell/api.js";

function refusal({ status, responseText }) {
  if (status === 401) signOut();
  try {
    return new ApiError(status, JSON.parse(responseText).detail);
  } catch {
    return new ApiError(status, `The service answered ${status}.`);
  }
}

/** Resolves to the whole answer. `onSent` gets the share that has gone, and `onAnswer` the text so far. */
export function upload(path, files, { channel = [], ...query }, { onSent, onAnswer, signal }) {
  const url = address(path, query);
  for (const choice of channel) url.searchParams.append("channel", choice);
  const form = new FormData();
  for (const file of files) form.append("file", file, file.name);

  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("POST", url);
    if (session.token) request.setRequestHeader("Authorization", `Bearer ${session.token}`);
    request.upload.onprogress = ({ loaded, total }) => onSent(loaded / total);
    request.onprogress = () => request.status < 300 && onAnswer?.(request.responseText);
    request.onload = () => (request.status < 300 ? resolve(request.responseText) : reject(refusal(request)));
    request.onerror = request.onabort = () =>
      reject(new ApiError(0, "The service cannot be reached, or the file has changed since it was chosen."));
    signal?.addEventListener("abort", () => request.abort());
    request.send(form);
  });
}
