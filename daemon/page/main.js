import { offerModels, startChat } from "./chat.js";
import { call } from "./daemon.js";
import { byId, setText } from "./elements.js";
import { clearGang, drawGang } from "./gang.js";

const NO_MODEL = 
  "There is no model to chat with. Fetch one, then reload this page: " +
  "egang pull hf:HuggingFaceTB/SmolLM3-3B:Q4_K_M";

/** @param {object} activity */
function show(activity) {
  drawGang(activity);
  setText(byId("notice"), offerModels(activity.status.models) > 0 ? "" : NO_MODEL);
  byId("gang").classList.remove("stale");
}

// Each call of /activity takes the second that it tells of.
async function watch() {
  // The list of models makes the daemon look for new ones, and learn the kind of each.
  await call("v1/models");
  show({ cpus: [], status: await (await call("status")).json() });
  while (!document.hidden) show(await (await call("activity")).json());
}

startChat();
for (;;) {
  try {
    await watch();
  } catch (error) {
    setText(byId("notice"), `The daemon does not answer: ${error.message}`);
    byId("gang").classList.add("stale");
    await new Promise((resolve) => setTimeout(resolve, 2000));
  }
  while (document.hidden) {
    await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
  }
  clearGang();
}
