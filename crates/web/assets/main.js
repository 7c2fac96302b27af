// Picks the view from the URL, asks for a token when one is needed, and keeps the page current.

import { call, token } from "./api.js";
import { addSample } from "./chart.js";
import { health, showCluster } from "./cluster.js";
import { openPath, refreshBlocks } from "./files.js";
import { badge, byId, h, name, plain, show } from "./view.js";

const REFRESH_MS = 1000;
const TIMEOUT_MS = 10e3;

let isLocked = false;
let latest = null;

/** The path that the URL names, or null for the overview. */
function browsedPath() {
  const encoded = location.hash.match(/^#\/files(\/.*)?$/);
  if (!encoded) return null;
  try {
    return `/${decodeURIComponent(encoded[1] ?? "").split("/").filter(Boolean).join("/")}`;
  } catch {
    return "/";
  }
}

function route() {
  const path = browsedPath();
  const view = isLocked ? "sign-in" : path ? "files" : "cluster";
  for (const id of ["sign-in", "cluster", "files"]) byId(id).hidden = id !== view;
  for (const id of ["cluster", "files"]) byId(`to-${id}`).ariaCurrent = id === view ? "page" : null;
  document.title = view === "files" ? `${plain(path)} · rdfs` : "rdfs";
  if (view === "sign-in") byId("token").focus();
  else if (view === "files") openPath(path);
  else if (latest) showCluster(latest);
}

function setLocked(locked) {
  if (isLocked === locked) return;
  isLocked = locked;
  route();
}

function notify(tone, text) {
  show(byId("notices"), text && h("p", { class: `notice ${tone}` }, plain(text)));
  byId("cluster").classList.toggle("outdated", tone === "bad");
}

async function refresh() {
  const presented = token.get();
  try {
    latest = await call("GET", "dashboard/cluster", { timeout: TIMEOUT_MS });
  } catch (error) {
    const needsToken = error.status === 401;
    show(byId("health"), !needsToken && badge("bad", "No answer"));
    if (!needsToken) return notify("bad", `This page is out of date: ${error.message}. It keeps trying.`);
    if (presented !== token.get()) return;
    show(byId("refusal"), presented && plain(`Refused: ${error.message}`));
    byId("sign-out").hidden = true;
    token.forget();
    notify("", "");
    return setLocked(true);
  }
  setLocked(false);
  const { cluster, user, version } = latest;
  if (cluster) notify("warn", cluster.safe_mode);
  else notify("bad", "No NameNode is leading, so the cluster cannot be used. A majority of the NameNodes must be running.");
  if (cluster) addSample(cluster.repair);
  show(byId("health"), badge(...health(latest)));
  show(byId("sign-out"), user && ["Sign out ", name(user)]);
  byId("sign-out").hidden = !user;
  show(byId("footer"), `rdfs ${version} · `, h("a", { href: "metrics" }, "Metrics"));
  if (!browsedPath()) showCluster(latest);
  else if (cluster) await refreshBlocks();
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  token.set(byId("token").value.trim());
  byId("token").value = "";
  refresh();
};
byId("sign-out").onclick = () => {
  token.forget();
  location.reload();
};
window.onhashchange = () => {
  route();
  // The link that was followed is gone, and the keyboard's place with it.
  if (!byId("files").hidden) byId("path").focus();
};

route();
for (;;) {
  if (!document.hidden && !isLocked) await refresh();
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
