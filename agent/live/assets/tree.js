// The tree as an outline: a row for each inner node, with its leaves hung from a line beside it.
// Names stay level and never overlap, however wide or deep the tree is.
"use strict";

const BEND = 7;

/** As large as suits the tree, or a little smaller if fewer rows then wrap. */
function layOut(nodes, available) {
  const scale = available < 600 || nodes.length > 32 ? 1 : nodes.length > 12 ? 1.25 : 1.6;
  const layouts = [1, 0.95, 0.9, 0.85].map((share) => layOutAt(share * scale, nodes, available));
  const lines = ({ height, size }) => height / size.scale;
  return layouts.find((layout) => lines(layout) < 1.1 * lines(layouts.at(-1)));
}

/** Gives each node a place, and its link as two paths: what it shares with siblings, and its own. */
function layOutAt(scale, nodes, available) {
  const children = new Map(nodes.map((node) => [node.name, []]));
  const depths = new Map([[null, -1]]);
  for (const node of nodes) {
    children.get(node.parent)?.push(node);
    depths.set(node.name, depths.get(node.parent) + 1);
  }
  const size = measure(scale, nodes, Math.max(...depths.values()), available);
  const places = new Map();
  const waiting = [nodes[0]];
  let y = size.height / 2 + 4;
  while (waiting.length) {
    const node = waiting.pop();
    const place = { x: 4 + depths.get(node.name) * size.indent, y };
    places.set(node.name, { ...place, ...trunk(places.get(node.parent), place) });
    const below = children.get(node.name).sort((a, b) => inOrder(a.name, b.name));
    const isLeaf = (child) => !children.get(child.name).length;
    y += hang(below.filter(isLeaf), place, size, places);
    waiting.push(...below.filter((child) => !isLeaf(child)).reverse());
  }
  const width = Math.max(...[...places.values()].map((place) => place.x)) + size.width + 4;
  return { places, size, width, height: y - size.height / 2 };
}

function measure(scale, nodes, depth, available) {
  const pen = document.createElement("canvas").getContext("2d");
  pen.font = `600 ${11 * scale}px ${getComputedStyle(document.body).fontFamily}`;
  const longest = Math.max(...nodes.map((node) => pen.measureText(node.name).width));
  const width = Math.ceil(Math.min(Math.max(longest + 10 * scale, 56 * scale), 170));
  const indent = Math.max(20, Math.min(28 * scale, (0.4 * available) / Math.max(depth, 1)));
  return { scale, width, indent, available, height: 24 * scale, gap: 5 * scale };
}

function trunk(parent, { x, y }) {
  if (!parent) return {};
  const down = parent.x + 10;
  return {
    shared: `M${down} ${parent.y}V${y - BEND}`,
    own: `M${down} ${y - BEND}q0 ${BEND} ${BEND} ${BEND}H${x}`,
  };
}

/** Places one node's leaves in as many lines as they need, and returns the height of its row. */
function hang(leaves, parent, size, places) {
  const { width, height, gap, scale } = size;
  if (!leaves.length) return height + 14 * scale;
  const spine = parent.x + width + 10;
  const first = spine + 4;
  const fit = Math.max(1, Math.floor((size.available - first - 4 + gap) / (width + gap)));
  const lines = Math.ceil(leaves.length / fit);
  const perLine = Math.ceil(leaves.length / lines);
  const [drop, pitch] = [11 * scale, height + 24 * scale];
  leaves.forEach((leaf, index) => {
    const line = Math.floor(index / perLine);
    const x = first + (index % perLine) * (width + gap);
    const y = parent.y + line * pitch;
    const turn = x + width / 2 - BEND;
    const descent = line ? `H${spine}V${y - BEND}q0 ${BEND} ${BEND} ${BEND}` : "";
    places.set(leaf.name, {
      x,
      y: y + drop + height / 2,
      shared: `M${parent.x + width} ${parent.y}${descent}H${turn}`,
      own: `M${turn} ${y}q${BEND} 0 ${BEND} ${BEND}V${y + drop}`,
    });
  });
  return lines * pitch + 4 * scale;
}

function roleOf(node, collection) {
  const replica = replicaAt(node, collection);
  if (replica) return replica.leader ? "leader" : replica.in_sync ? "replica" : "incoming";
  const sums = partitionsAt(node, collection);
  if (sums) return sums.led ? "leader" : sums.held || sums.count ? "replica" : sums.incoming ? "incoming" : "";
  return holdingsAt(node, collection)?.incoming.includes(collection) ? "incoming" : "";
}

/** Keeps each node's element from one picture to the next, so that focus stays and changes fade. */
class TreeView {
  #buttons = new Map();
  #shape;
  #layout;
  #onChoose;

  constructor(onChoose) {
    this.#onChoose = onChoose;
  }

  draw(nodes, collection, chosen) {
    const available = byId("scroller").clientWidth;
    const shape = JSON.stringify([available, nodes.map((node) => [node.name, node.parent])]);
    if (shape !== this.#shape) this.#arrange(nodes, available);
    this.#shape = shape;
    const busiest = Math.max(1, ...nodes.map((node) => node.rates?.run ?? 0));
    for (const node of nodes) {
      const button = this.#buttons.get(node.name);
      const role = roleOf(node, collection);
      const problem = problemAt(node) && "has a problem";
      button.className = `node ${node.tier} ${node.health} ${role}${problem ? " ailing" : ""}`;
      const held = partitionsAt(node, collection)?.held;
      button.lastChild.textContent = held ? figure(held) : "";
      button.setAttribute("aria-pressed", node.name === chosen);
      const words = [node.name, node.health, role, held && count(held, "partition"), problem];
      button.setAttribute("aria-label", words.filter(Boolean).join(", "));
      button.style.setProperty("--busy", Math.sqrt((node.rates?.run ?? 0) / busiest));
    }
    this.#drawLinks(nodes, collection);
  }

  #arrange(nodes, available) {
    const { places, size, width, height } = (this.#layout = layOut(nodes, available));
    const tree = byId("tree");
    const old = this.#buttons;
    Object.assign(tree.style, { width: `${width}px`, height: `${height}px` });
    tree.style.fontSize = `${11 * size.scale}px`;
    this.#buttons = new Map();
    for (const [name, { x, y }] of places) {
      const button = old.get(name) ?? this.#button(name);
      const box = { left: x, top: y - size.height / 2, width: size.width, height: size.height };
      for (const [side, pixels] of Object.entries(box)) button.style[side] = `${pixels}px`;
      this.#buttons.set(name, button);
    }
    tree.replaceChildren(byId("links"), ...this.#buttons.values());
  }

  #button(name) {
    // Long names tend to differ at the end, so it is the middle that gives way.
    const letters = [...new Intl.Segmenter().segment(name)].map((letter) => letter.segment);
    const tail = letters.length > 16 ? letters.splice(-5).join("") : "";
    const button = html("button", "node", html("span", "", letters.join("")), tail, html("small", ""));
    button.title = name;
    button.addEventListener("click", () => this.#onChoose(name));
    return button;
  }

  #drawLinks(nodes, collection) {
    const fed = new Set();
    for (const node of [...nodes].reverse()) {
      if (roleOf(node, collection) || fed.has(node.name)) fed.add(node.name).add(node.parent);
    }
    // Later layers cover earlier ones where siblings share a line.
    const layers = { beyond: "", plain: "", fed: "", silent: "", away: "" };
    for (const { name, health } of nodes.slice(1)) {
      const { shared, own } = this.#layout.places.get(name);
      const layer = health === "beyond" ? health : fed.has(name) ? "fed" : "plain";
      layers[layer] += shared;
      layers[health === "up" ? layer : health] += own;
    }
    const paths = Object.entries(layers).map(([layer, d]) => svg("path", { class: layer, d }));
    byId("links").replaceChildren(...paths);
  }
}
