// The pictures that go with the next message. Each is a data: address.
import { byId, element, setText } from "./elements.js";

/** @type {string[]} */
let waiting = [];

/** @param {string} address */
export function thumbnail(address) {
  return Object.assign(element("img", "thumbnail"), { src: address, alt: "A picture" });
}

/** @param {string[]} addresses */
export function setPictures(addresses) {
  waiting = addresses;
  setText(byId("refusal"), "");
  const removable = (address, index) =>
    Object.assign(element("button", "", thumbnail(address), "Remove"), {
      title: "Remove this picture",
      onclick: () => setPictures(waiting.filter((_, other) => other !== index)),
    });
  byId("pictures").replaceChildren(...addresses.map(removable));
}

export function waitingPictures() {
  return waiting;
}

/**
 * @param {Event} event
 * @param {{files: FileList}} source
 */
async function takeFiles(event, { files }) {
  if (files.length > 0) event.preventDefault();
  const all = [...files];
  const refused = all.filter(({ type }) => !byId("files").accept.split(",").includes(type));
  for (const file of all.filter((one) => !refused.includes(one))) {
    const reader = new FileReader();
    await new Promise((resolve) => Object.assign(reader, { onloadend: resolve }).readAsDataURL(file));
    if (reader.result) setPictures([...waiting, reader.result]);
  }
  const names = refused.map(({ name }) => name).join(", ");
  if (names) setText(byId("refusal"), `${names}: a picture must be JPEG, PNG, WebP or GIF.`);
}

export function startPictures() {
  const chat = byId("chat");
  chat.onpaste = (event) => takeFiles(event, event.clipboardData);
  chat.ondrop = (event) => takeFiles(event, event.dataTransfer);
  chat.ondragover = (event) => event.preventDefault();
  byId("attach").onclick = () => byId("files").click();
  byId("files").onchange = async (event) => {
    await takeFiles(event, event.target);
    event.target.value = "";
  };
}
