import { call, objectsOf } from "./daemon.js";
import { byId, element, formatted, setText } from "./elements.js";
import { setPictures, startPictures, thumbnail, waitingPictures } from "./pictures.js";

// Drawing every token would take CPU time from the model.
const MILLISECONDS_BETWEEN_DRAWINGS = 200;

/** @typedef {{role: string, content: string, thinking?: string, images?: string[]}} Message */

/** @type {Message[]} */
let conversation = [];
/** @type {?AbortController} Of the answer that is coming. */
let answering = null;

/** One answer on the page. */
class AnswerView {
  thoughts = element("div", "");
  details = element("details", "", element("summary", "", "Thoughts"), this.thoughts);
  text = element("div", "text");
  footer = element("footer", "", "Waiting for the model");
  article = element("article", "assistant", this.details, this.text, this.footer);
  timer = 0;

  /** @param {Message} message */
  constructor(message) {
    this.message = message;
    this.details.hidden = true;
    this.details.open = true;
  }

  /** @param {string} note */
  drawSoon(note) {
    this.note = note;
    this.timer ||= setTimeout(() => this.draw(this.note), MILLISECONDS_BETWEEN_DRAWINGS);
  }

  /** @param {string} note */
  draw(note) {
    clearTimeout(this.timer);
    this.timer = 0;
    const log = byId("messages");
    const follows = log.scrollHeight - log.scrollTop - log.clientHeight < 60;
    const { content, thinking } = this.message;
    if (content && !this.text.hasChildNodes()) this.details.open = false;
    this.details.hidden = !thinking;
    setText(this.thoughts, thinking);
    if (content) this.text.replaceChildren(...formatted(content));
    setText(this.footer, note);
    if (follows) log.scrollTop = log.scrollHeight;
  }
}

/** @param {object} last The chunk that ends an answer. */
function summaryOf({ egang, eval_count: tokens, done_reason: reason }) {
  const parts = [
    `${egang.decode_tok_s.toFixed(1)} tokens/s`,
    `${tokens} tokens`,
    `prompt of ${egang.prompt_tokens}, ${egang.cached_tokens} cached`,
  ];
  if (reason === "length") parts.push(egang.timed_out ? "the time ran out" : "the context is full");
  return parts.join(" · ");
}

/**
 * @param {Message[]} messages
 * @param {AnswerView} view
 * @param {AbortSignal} signal
 * @returns {Promise<string>} The summary.
 */
async function receive(messages, view, signal) {
  const choice = byId("think");
  const think = choice.hidden || !choice.value ? undefined : choice.value === "true";
  const response = await call("api/chat", { model: byId("model").value, messages, think }, signal);
  let [pieces, began] = [0, 0];
  for await (const chunk of objectsOf(response)) {
    if (chunk.error) throw new Error(chunk.error);
    if (chunk.done) return summaryOf(chunk);
    const { content, thinking = "" } = chunk.message;
    if (!content && !thinking) continue;
    view.message.content += content;
    view.message.thinking += thinking;
    began ||= performance.now();
    const seconds = (performance.now() - began) / 1000;
    view.drawSoon(seconds > 0.5 ? `about ${Math.round(pieces / seconds)} tokens/s` : "Answering");
    pieces += 1;
  }
  throw new Error("The connection ended before the answer did.");
}

/** @param {?AbortController} controller */
function setAnswering(controller) {
  answering = controller;
  byId("send").hidden = controller !== null;
  byId("stop").hidden = controller === null;
}

async function send() {
  const prompt = byId("prompt");
  const images = waitingPictures();
  if (answering || (!prompt.value.trim() && images.length === 0)) return;
  const history = conversation;
  const question = { role: "user", content: prompt.value, images };
  const answer = { role: "assistant", content: "", thinking: "" };
  const view = new AnswerView(answer);
  if (images.length > 0) setText(view.footer, "Looking at the pictures");
  const log = byId("messages");
  log.append(element("article", "user", ...images.map(thumbnail), question.content), view.article);
  log.scrollTop = log.scrollHeight;
  prompt.value = "";
  setPictures([]);
  setAnswering(new AbortController());
  try {
    view.draw(await receive([...history, question], view, answering.signal));
  } catch (error) {
    const wasStopped = error.name === "AbortError";
    view.footer.classList.toggle("error", !wasStopped);
    view.draw(wasStopped ? "Stopped" : error.message);
    // The question is no part of the conversation, so it can be changed and sent again.
    if (!wasStopped && !answer.content) prompt.value ||= question.content;
    if (!answer.content) setPictures([...images, ...waitingPictures()]);
  }
  if (answer.content) history.push(question, answer);
  setAnswering(null);
}

async function offerThoughts() {
  const model = byId("model").value;
  byId("think").hidden = true;
  const shown = await call("api/show", { model }).then((reply) => reply.json(), () => null);
  if (model === byId("model").value) byId("think").hidden = !shown?.capabilities.includes("thinking");
}

/** @param {{name: string, kind: ?string, state: string}[]} models */
export function offerModels(models) {
  const choice = byId("model");
  const names = models.filter(({ kind }) => (kind ?? "completion") === "completion").map(({ name }) => name);
  if (names.join("\n") === [...choice.options].map(({ value }) => value).join("\n")) return names.length;
  const before = choice.value;
  const loaded = models.find(({ name, state }) => state === "loaded" && names.includes(name));
  choice.replaceChildren(...names.map((name) => new Option(name, name)));
  choice.value = [before, loaded?.name, names[0]].find((name) => names.includes(name));
  // The daemon imports a model of no known kind once it is asked about it, which takes long.
  if (choice.value !== before && models.find(({ name }) => name === choice.value)?.kind) offerThoughts();
  return names.length;
}

export function startChat() {
  startPictures();
  byId("composer").onsubmit = (event) => {
    event.preventDefault();
    send();
  };
  byId("prompt").onkeydown = (event) => {
    if (event.key === "Enter" && !event.shiftKey && !event.isComposing) {
      event.preventDefault();
      send();
    }
  };
  byId("stop").onclick = () => answering?.abort();
  byId("model").onchange = offerThoughts;
  byId("clear").onclick = () => {
    answering?.abort();
    conversation = [];
    setPictures([]);
    byId("messages").replaceChildren();
    byId("prompt").focus();
  };
}
