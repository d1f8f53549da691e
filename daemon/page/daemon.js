// Calls to the daemon, which ask the user for the API key when it is needed.
import { byId } from "./elements.js";

/** @type {?Promise<void>} All the calls that were refused wait for one question. */
let question = null;

/** @param {boolean} wasWrong */
function askForKey(wasWrong) {
  question ??= new Promise((resolve) => {
    const dialog = byId("key-dialog");
    byId("key-error").textContent = wasWrong ? "That key is wrong." : "";
    byId("key").value = "";
    dialog.onclose = () => question && dialog.showModal();
    byId("key-form").onsubmit = (event) => {
      event.preventDefault();
      // It lasts as long as the tab.
      sessionStorage.setItem("key", byId("key").value.trim());
      question = null;
      dialog.close();
      resolve();
    };
    if (!dialog.open) dialog.showModal();
  });
  return question;
}

/**
 * Throws an Error with the daemon's own words.
 * @param {string} path
 * @param {object} [body]
 * @param {AbortSignal} [signal]
 * @returns {Promise<Response>}
 */
export async function call(path, body, signal) {
  for (;;) {
    const key = sessionStorage.getItem("key");
    const response = await fetch(path, {
      method: body ? "POST" : "GET",
      headers: key ? { Authorization: `Bearer ${key}` } : {},
      body: body && JSON.stringify(body),
      signal,
    });
    if (response.ok) return response;
    if (response.status !== 401) {
      const { error } = await response.json().catch(() => ({ error: `status ${response.status}` }));
      throw new Error(error.message ?? error);
    }
    if (key === sessionStorage.getItem("key")) await askForKey(key !== null);
  }
}

/**
 * The objects of a stream that has one on each line.
 * @param {Response} response
 * @returns {AsyncGenerator<object>}
 */
export async function* objectsOf(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const lines = (rest + read.value).split("\n");
    rest = lines.pop();
    for (const line of lines) yield JSON.parse(line);
  }
}
