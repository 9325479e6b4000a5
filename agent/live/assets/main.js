// Asks for the token, polls the node that served the page, and redraws.
"use strict";

const POLL_MS = 1000;
const PATIENCE_MS = 15000;
const TOKEN_KEY = "leafward-admin-token";

const treeView = new TreeView((name) => {
  chosenNode = name === chosenNode ? null : name;
  draw();
});
let picture = null;
let followed = null;
let chosenNode = null;
let watching = new AbortController();

function draw() {
  if (!picture) return;
  offerCollections(picture.collections.map((each) => each.name).sort(inOrder));
  const collection = byId("collection").value;
  byId("partition").hidden = !picture.collections.find((each) => each.name === collection)?.partitioned;
  const partition = wanted();
  const name = partition ? `${collection}/${partition}` : collection;
  const news = partition && followed?.partition === partition ? followed : null;
  const nodes = picture.nodes.map((node) => ({ ...node, followed: news?.nodes?.[node.name] }));
  const leader = nodes.find((node) => replicaAt(node, name)?.leader);
  drawSummary(picture);
  drawProblems(picture);
  drawTiles(picture);
  drawPlacement({ ...picture, nodes }, name, partition && (news ? news.detail : "looking for it"));
  if (byId("everything").checked) drawDecisions(picture.decisions, null);
  else drawDecisions(news?.decisions ?? picture.decisions, name);
  drawDetail(nodes.find((node) => node.name === chosenNode) ?? leader ?? nodes[0], name);
  treeView.draw(nodes, name, chosenNode);
}

/** The partition to follow, or "". */
const wanted = () => (byId("partition").hidden ? "" : byId("partition").value);

/** Leaves the list alone unless it changed, since a rebuilt one would close under the pointer. */
function offerCollections(names) {
  const select = byId("collection");
  const offered = [...select.options].map((option) => option.value);
  if (JSON.stringify(names) === JSON.stringify(offered)) return;
  const chosen = names.includes(select.value) ? select.value : collectionOf(picture.decisions[0]?.collection ?? "");
  select.replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
}

function show(part) {
  byId("gate").hidden = part !== "gate";
  byId("view").hidden = part !== "view";
  byId("lock").hidden = part === "gate";
}

function report(words, stale) {
  byId("status").textContent = words;
  document.body.classList.toggle("stale", stale);
}

function askForToken(why = "") {
  watching.abort();
  sessionStorage.removeItem(TOKEN_KEY);
  picture = followed = null;
  byId("summary").replaceChildren();
  byId("refusal").textContent = why;
  report("", false);
  show("gate");
  byId("token").focus();
}

async function poll(token, stop) {
  const ask = (query) =>
    fetch(`admin/live${query}`, {
      headers: { Authorization: `Bearer ${token}` },
      signal: AbortSignal.any([stop, AbortSignal.timeout(PATIENCE_MS)]),
    });
  const partition = wanted();
  const [response, news] = await Promise.all([ask(""), partition && ask(`?${new URLSearchParams({ partition })}`)]);
  if (response.status === 401) return askForToken("That is not this tree's admin token.");
  const body = await response.json();
  if (!response.ok) return report(body.detail, true);
  sessionStorage.setItem(TOKEN_KEY, token);
  picture = body;
  // A refusal has a `detail`, which is shown in place of the partition's whereabouts.
  followed = news ? { partition, ...(await news.json()) } : null;
  show("view");
  report("live", false);
}

async function watch(token) {
  watching.abort();
  watching = new AbortController();
  const stop = watching.signal;
  while (!stop.aborted) {
    // A tab that nobody sees costs the tree nothing.
    if (!document.hidden) {
      await poll(token, stop).catch(() => stop.aborted || report("no answer: trying again", true));
      draw();
    }
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}

byId("gate").addEventListener("submit", (event) => {
  event.preventDefault();
  const token = byId("token").value.trim();
  byId("token").value = "";
  if (/^[ -~]+$/.test(token)) watch(token);
  else askForToken("A token has only ASCII letters, digits and signs.");
});
byId("lock").addEventListener("click", () => askForToken());
byId("collection").addEventListener("change", draw);
byId("partition").addEventListener("input", draw);
byId("decisions").addEventListener("click", ({ target }) => {
  if (!target.matches("button")) return;
  byId("collection").value = collectionOf(target.textContent);
  byId("partition").value = partitionOf(target.textContent);
  draw();
});
byId("everything").addEventListener("change", draw);
addEventListener("resize", draw);

if (sessionStorage.getItem(TOKEN_KEY)) watch(sessionStorage.getItem(TOKEN_KEY));
else askForToken();
