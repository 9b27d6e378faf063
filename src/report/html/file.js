"use strict";
// Shows a user's page, or the results of a search, in place of the report. Names are only ever set as text; the parts
// of a page were escaped when the report was written.
const MATCHES_SHOWN = 100;
const lookup = document.getElementById("lookup");
const report = document.getElementById("report");
let directory;

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function text(name) {
  const unsafe = /[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ufeff]/gu;
  return element("bdi", name.replace(unsafe, (c) => "\\u" + c.charCodeAt(0).toString(16).padStart(4, "0")));
}

function links(heading, targets) {
  const items = targets.map(([name, href]) => element("li", Object.assign(element("a", text(name)), { href })));
  return [element("h2", heading), Object.assign(element("ul", ...items), { className: "matches" })];
}

function count(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

function userPage([users, parts, pieces], name) {
  const user = users.find(([other]) => other === name);
  const page = element("div", "There is no such user now.");
  if (user) page.innerHTML = user[1].flatMap((part) => parts[part]).map((piece) => pieces[piece]).join("");
  return [element("h1", text(name)), page];
}

function searchPage([users, , , invariants], query) {
  const matches = ([name]) => name.toLowerCase().includes(query.normalize().toLowerCase());
  const [people, watched] = [users.filter(matches), invariants.filter(matches)];
  const shown = people.slice(0, MATCHES_SHOWN).map(([name]) => [name, "#user=" + encodeURIComponent(name)]);
  return [
    element("h1", "Search for “", text(query), "”"),
    ...(watched.length ? links(count(watched.length, "invariant"), watched.map(([name, id]) => [name, "#" + id])) : []),
    ...links(count(people.length, "user") + (people.length > shown.length ? `; the first ${shown.length}` : ""), shown),
  ];
}

function show() {
  if (location.hash === "#content") return;
  const asked = new URLSearchParams(location.hash.slice(1));
  const [page, name] = asked.has("user") ? [userPage, asked.get("user")] : [searchPage, asked.get("search")];
  report.hidden = name !== null;
  lookup.hidden = name === null;
  if (name === null) {
    document.getElementById(location.hash.slice(1))?.scrollIntoView();
    return;
  }
  directory ??= JSON.parse(document.getElementById("directory").textContent);
  lookup.replaceChildren(...page(directory, name));
  document.getElementById("content").focus();
  scrollTo(0, 0);
}

document.getElementById("search").addEventListener("submit", (event) => {
  event.preventDefault();
  location.hash = "search=" + encodeURIComponent(event.target.elements.q.value.trim());
});
addEventListener("hashchange", show);
show();
