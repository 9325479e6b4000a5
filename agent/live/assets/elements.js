// Making elements and words. Strings only ever become text nodes.
"use strict";

const byId = (id) => document.getElementById(id);

function html(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** About three significant digits, and a dash for what has not been measured. */
function figure(value) {
  if (value === null || value === undefined) return "–";
  const digits = value >= 100 ? 0 : value >= 1 ? 1 : 2;
  return value.toLocaleString("en", { maximumFractionDigits: digits });
}

const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

function ago(seconds) {
  if (seconds < 90) return `${Math.max(0, Math.round(seconds))} s ago`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min ago` : `${Math.round(seconds / 3600)} h ago`;
}

const inOrder = new Intl.Collator("en", { numeric: true }).compare;

const problemAt = (node) => node.state?.problem;

/** What is shown is a collection, or one partition, named as `carts/alice`. */
const collectionOf = (name) => name.split("/", 1)[0];
const partitionOf = (name) => name.slice(collectionOf(name).length + 1);

const holdingsAt = (node, name) => (partitionOf(name) ? node.followed : node.state);

const replicaAt = (node, name) => holdingsAt(node, name)?.replicas.find((r) => r.collection === name);

/** The sums of a partitioned collection. A name such as `constructor` must find nothing. */
const partitionsAt = (node, name) => Object.entries(node.state?.partitions ?? {}).find(([own]) => own === name)?.[1];
