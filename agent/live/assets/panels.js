// All that stands around the tree: the tiers' figures, the decisions, and one node's details.
"use strict";

const TIERS = ["edge", "fog", "cloud"];
const CHART = { width: 300, height: 44, seconds: 120, longestGapS: 15 };
const DECISIONS_SHOWN = 60;
const ABSENCES = {
  away: "Away: its parent has no link to it. It is down, or the link is.",
  silent: "Its link is up, but it did not answer the last survey in time.",
  beyond: "Out of reach, below a node that did not answer. It may still be serving its own clients.",
};

function drawSummary({ nodes, policy }) {
  const up = nodes.filter((node) => node.health === "up").length;
  const missing = up < nodes.length ? [html("b", "", `${nodes.length - up} not answering`)] : [];
  const words = `${up} of ${count(nodes.length, "node")} up · policy ${policy ?? "not known yet"}`;
  const ailing = nodes.filter(problemAt).length;
  const problems = ailing ? [html("b", "", `${ailing} with a problem`)] : [];
  byId("summary").replaceChildren(words, ...missing, ...problems);
}

/** Leaves the list alone unless it changed, so that a command in it can be selected and copied. */
function drawProblems({ nodes }) {
  const items = nodes.filter(problemAt).map((node) => html("li", "", html("b", "", node.name), ` ${problemAt(node)}`));
  const list = byId("problem-list");
  if (list.textContent !== items.map((item) => item.textContent).join("")) list.replaceChildren(...items);
  byId("problems").hidden = !items.length;
}

function drawTiles(picture) {
  const { history, nodes } = picture;
  const { tiers, all } = history.at(-1);
  const known = Object.keys(tiers).length > 0;
  const peak = Math.max(...history.flatMap((s) => Object.values(s.tiers).map((rates) => rates.run)));
  const tiles = TIERS.map((tier) => {
    const rates = tiers[tier];
    const wait = rates?.answered ? `, and take ${figure(rates.latency_ms)} ms` : "";
    const entering = rates?.entered ? `${figure(rates.entered)}/s enter here${wait}` : "no calls enter here";
    const figures = [[rates?.run, "calls/s run here"], [picture.served_ms[tier], "ms"]];
    const title = `${tier} · ${count(nodes.filter((node) => node.tier === tier).length, "node")}`;
    const curve = chart(picture, (sample) => sample.tiers[tier]?.run, peak);
    return tile(tier, title, figures, known ? entering : "measuring", curve);
  });
  const slowest = Math.max(...history.map((sample) => sample.all.latency_ms ?? 0));
  const curve = chart(picture, (sample) => sample.all.latency_ms, slowest);
  const failing = all.failed ? `${figure(all.failed)}/s fail` : "no calls fail";
  const figures = [[all.latency_ms, "ms mean"], [known ? all.entered : null, "calls/s"]];
  const whole = tile("whole", "whole tree", figures, known ? failing : "measuring", curve);
  byId("tiles").replaceChildren(whole, ...tiles);
}

function tile(kind, title, figures, note, curve) {
  const spans = figures.map(([value, unit]) => html("span", "", html("b", "", figure(value)), ` ${unit}`));
  const headline = html("p", "headline", ...spans);
  return html("div", `card tile ${kind}`, html("h2", "", title), headline, html("p", "", note), curve);
}

/** Up to the last two minutes, from zero to `peak`. It breaks where nobody was watching. */
function chart({ history, at }, valueOf, peak) {
  const { width, height, seconds, longestGapS } = CHART;
  const samples = history.filter((sample) => Number.isFinite(valueOf(sample)));
  const span = Math.min(seconds, Math.max(20, at - (samples[0]?.at ?? at)));
  const stretches = [];
  samples.forEach((sample, index) => {
    if (!index || sample.at - samples[index - 1].at > longestGapS) stretches.push([]);
    const y = height - 1 - ((height - 4) * valueOf(sample)) / (peak || 1);
    stretches.at(-1).push([width * (1 - (at - sample.at) / span), y]);
  });
  const paths = stretches.flatMap((points) => {
    const d = `M${points.join("L")}`;
    const area = `${d}V${height}H${points[0][0]}Z`;
    return [svg("path", { class: "area", d: area }), svg("path", { class: "line", d })];
  });
  const frame = { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none", "aria-hidden": true };
  return svg("svg", frame, ...paths);
}

function drawPlacement({ nodes, collections }, name, pending) {
  const collection = collections.find((each) => each.name === collectionOf(name));
  const describe = collection?.partitioned && !partitionOf(name) ? sumsInWords : replicasInWords;
  const words = pending ? [pending] : describe(nodes, name, collection?.consistency === "strong");
  byId("placement").textContent = collection ? [collection.consistency, ...words].join(" · ") : "There are no collections.";
}

function replicasInWords(nodes, name, strong) {
  const holders = nodes.filter((node) => replicaAt(node, name));
  const leader = holders.find((node) => replicaAt(node, name).leader);
  const reach = nodes.every((node) => node.health === "up") ? "" : " in reach";
  const lead = leader ? `led by ${leader.name}` : "its leader is moving or out of reach";
  return [count(holders.length, "replica") + reach, ...(strong ? [lead] : [])];
}

/** Only the root knows of them all, and the page may be another node's. */
function sumsInWords(nodes, name, strong) {
  const users = nodes.filter((node) => partitionsAt(node, name)?.held);
  const inUse = `in use at ${count(users.length, "node")}`;
  const root = partitionsAt(nodes[0], name);
  if (root?.count === undefined) return [inUse];
  const lead = `${figure(root.led_below)} led below the root`;
  return [`${count(root.count, "partition")}, ${figure(root.stored_mb)} MB`, inUse, ...(strong ? [lead] : [])];
}

function drawDecisions(decisions, name) {
  const chosen = decisions.filter((each) => [null, each.collection, collectionOf(each.collection)].includes(name));
  const items = chosen.slice(0, DECISIONS_SHOWN).map((decision) => {
    const action = html("span", "action", decision.action);
    action.dataset.action = decision.action;
    const about = html(partitionOf(decision.collection) ? "button" : "span", "", decision.collection);
    const subject = html("span", "subject", about, " at ", html("b", "", decision.node));
    const line = html("div", "", action, subject, html("time", "", ago(decision.age_s)));
    return html("li", "", line, html("p", "", decision.reason));
  });
  const none = name && partitionOf(name) ? "None among the nodes' latest." : "None yet. Replicas move once there are calls.";
  byId("decisions").replaceChildren(...(items.length ? items : [html("li", "none", none)]));
}

function drawDetail(node, collection) {
  const facts = [];
  const { figures, state, rates } = node;
  if (!state) facts.push(["state", ABSENCES[node.health]]);
  if (state?.problem) facts.push(["problem", state.problem]);
  if (state?.draining) facts.push(["state", "draining"]);
  if (figures?.parent) {
    const bandwidth = figures.bandwidth_mbps ? `, ${figure(figures.bandwidth_mbps)} Mbit/s` : "";
    facts.push(["link", `to ${figures.parent}, ${figure(figures.latency_ms)} ms${bandwidth}`]);
  }
  if (rates) {
    const wait = rates.answered ? `, and take ${figure(rates.latency_ms)} ms` : "";
    facts.push(["calls", `${figure(rates.run)}/s run; ${figure(rates.entered)}/s enter${wait}`]);
  }
  if (state) {
    const room = figures.storage_mb === null ? "" : ` of ${figure(figures.storage_mb)}`;
    const held = Object.values(state.partitions).reduce((sum, each) => sum + (each.count ?? each.held), 0);
    const contents = count(state.replicas.length, "replica") + (held ? ` and ${count(held, "partition")}` : "");
    facts.push(["storage", `${figure(state.storage_mb)}${room} MB in ${contents}`]);
    if (state.lag_s >= 1) facts.push(["lag", `${figure(state.lag_s)} s behind with writes for the root`]);
  }
  const sums = partitionsAt(node, collection);
  if (sums) facts.push([collection, `${count(sums.held, "partition")} in use, ${figure(sums.led)} led, ${figure(sums.incoming)} arriving`]);
  const replica = replicaAt(node, collection);
  if (replica?.reason) facts.push([replica.leader ? "leads because" : "holds it because", replica.reason]);
  const pairs = facts.map(([term, text]) => html("div", "", html("dt", "", term), html("dd", "", text)));
  byId("detail").replaceChildren(html("h3", "", node.name), html("dl", "", ...pairs));
}
