// The pictures that go with the next message. Each is a data: address.
import { byId, element } from "./elements.js";

/** @type {string[]} */
let waiting = [];

/** @param {string} address */
export function thumbnail(address) {
  return Object.assign(element("img", "thumbnail"), { src: address, alt: "A picture" });
}

/** @param {string[]} addresses */
export function setPictures(addresses) {
  waiting = addresses;
  const removable = (address, index) =>
    Object.assign(element("button", "", thumbnail(address)), {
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
 * @param {DataTransfer} transfer
 */
async function takeFiles(event, { files }) {
  if (files.length > 0) event.preventDefault();
  for (const file of [...files]) {
    const reader = new FileReader();
    await new Promise((resolve) => Object.assign(reader, { onloadend: resolve }).readAsDataURL(file));
    if (reader.result) setPictures([...waiting, reader.result]);
  }
}

export function startPictures() {
  const chat = byId("chat");
  chat.onpaste = (event) => takeFiles(event, event.clipboardData);
  chat.ondrop = (event) => takeFiles(event, event.dataTransfer);
  chat.ondragover = (event) => event.preventDefault();
}
