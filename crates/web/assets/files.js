// The file browser: a directory's entries, or a file's blocks.

import { about, call, downloadLink, webhdfs } from "./api.js";
import { badge, byId, bytes, count, counted, fileLink, h, meter, name, note, plain, show, table } from "./view.js";

/** What is on show. An answer that comes for an earlier one is dropped. */
let current = null;

const join = (directory, entry) => `${directory === "/" ? "" : directory}/${entry}`;
const parentOf = (path) => path.slice(0, path.lastIndexOf("/")) || "/";
const time = (ms) => new Date(ms).toLocaleString("sv", { dateStyle: "short", timeStyle: "short" });
const owner = (status) => name(`${status.owner}:${status.group}`);
const say = (tone, ...text) => show(byId("outcome"), h("p", { class: `notice ${tone}` }, text));

export async function openPath(path) {
  current = { path };
  const names = path.split("/").filter(Boolean);
  const steps = names.map((step, at) => [
    h("span", { class: "quiet" }, " / "),
    at === names.length - 1 ? name(step) : fileLink(`/${names.slice(0, at + 1).join("/")}`, name(step)),
  ]);
  show(byId("path"), names.length ? fileLink("/", "Files") : "Files", steps);
  for (const id of ["actions", "outcome", "content"]) show(byId(id));
  await load();
}

/** A file's replicas move during repair, so they are kept current. A listing holds still. */
export async function refreshBlocks() {
  if (current?.isFile) await load();
}

async function load() {
  const view = current;
  try {
    const { FileStatus: status } = await call("GET", webhdfs(view.path, { op: "GETFILESTATUS" }));
    view.isFile = status.type === "FILE";
    await (view.isFile ? showFile(view, status) : showDirectory(view, []));
    if (view === current && view.hasFailed) show(byId("outcome"));
    view.hasFailed = false;
  } catch (error) {
    view.hasFailed = true;
    if (view === current) say("bad", plain(error.message));
  }
}

async function showDirectory(view, earlier) {
  const startAfter = earlier.at(-1)?.pathSuffix ?? "";
  const { DirectoryListing: page } = await call("GET", webhdfs(view.path, { op: "LISTSTATUS_BATCH", startAfter }));
  if (view !== current) return;
  const entries = [...earlier, ...page.partialListing.FileStatuses.FileStatus];
  const more = () => showDirectory(view, entries).catch((error) => say("bad", plain(error.message)));
  const columns = { Name: "", Size: "number", Replicas: "number optional", Owner: "optional", Mode: "optional", Modified: "optional", Actions: "actions" };
  show(
    byId("actions"),
    h("button", { onclick: () => makeDirectory(view.path) }, "New directory"),
    h("button", { class: "primary", onclick: () => byId("chooser").click() }, "Upload"),
  );
  show(
    byId("content"),
    entries.length ? table(columns, entries.map((entry) => row(view.path, entry))) : note("This directory is empty. Drop files here to upload them."),
    page.remainingEntries > 0 && h("button", { onclick: more }, `Show more (${count(page.remainingEntries)} left)`),
  );
}

function row(directory, entry) {
  const [path, shown, isFile] = [join(directory, entry.pathSuffix), plain(entry.pathSuffix), entry.type === "FILE"];
  return [
    fileLink(path, isFile ? name(entry.pathSuffix) : h("b", {}, name(entry.pathSuffix), "/")),
    isFile ? bytes(entry.length) : h("span", { class: "quiet" }, counted(entry.childrenNum, "entry", "entries")),
    isFile && entry.replication,
    owner(entry),
    entry.permission.padStart(3, "0"),
    time(entry.modificationTime),
    [
      isFile && downloadLink(path, { "aria-label": `Download ${shown}` }),
      " ",
      h("button", { class: "link", "aria-label": `Delete ${shown}`, onclick: () => remove(path, isFile) }, "Delete"),
    ],
  ];
}

async function showFile(view, status) {
  const { blocks, more } = await call("GET", about("blocks", view.path));
  if (view !== current) return;
  const facts = {
    Size: `${bytes(status.length)} (${counted(status.length, "byte")})`,
    Replication: status.replication,
    "Block size": bytes(status.blockSize),
    Owner: owner(status),
    Mode: status.permission.padStart(3, "0"),
    Modified: time(status.modificationTime),
  };
  const rows = blocks.map((block) => [
    block.index,
    block.id,
    bytes(block.length),
    [
      block.replicas.map((node) => h("span", { class: "replica" }, name(node.name), " ", h("small", { class: "quiet" }, name(node.rack)))),
      block.corrupt.map((node) => h("span", { class: "replica bad" }, name(node), " corrupt")),
    ],
    block.problem ? h("span", { class: block.replicas.length ? "warn" : "bad" }, block.problem) : badge("good", "healthy"),
  ]);
  show(byId("actions"), downloadLink(view.path, { class: "button primary" }));
  show(
    byId("content"),
    h("dl", { class: "facts" }, Object.entries(facts).map(([label, fact]) => h("div", {}, h("dt", {}, label), h("dd", {}, fact)))),
    rows.length ? table({ Block: "", Id: "optional", Size: "number optional", Replicas: "", State: "" }, rows) : note("This file has no finished blocks."),
    more && note(`These are the first ${count(rows.length)} blocks. rdfs fsck --blocks lists all.`),
  );
}

/** Runs a change, says how it went, and shows the directory as it now is. */
async function change(doing, path, work) {
  try {
    const outcome = await work();
    if (current.path === parentOf(path)) await load();
    say("good", plain(outcome));
    return true;
  } catch (error) {
    say("bad", plain(`Cannot ${doing} ${path}: ${error.message}`));
    return false;
  }
}

function makeDirectory(parent) {
  const entry = prompt("Name of the new directory");
  if (!entry) return;
  const path = join(parent, entry);
  change("make", path, async () => {
    // The browser would resolve these before the server could refuse them.
    if (entry.includes("/") || /^\.\.?$/.test(entry)) throw new Error("a name cannot be . or .., or hold a slash");
    await call("PUT", webhdfs(path, { op: "MKDIRS" }));
    return `Made ${path}.`;
  });
}

async function remove(path, isFile) {
  if (!confirm(plain(`Delete ${path}${isFile ? "" : " and everything in it"}?`))) return;
  await change("delete", path, async () => {
    const { trash } = await call("DELETE", about("file", path));
    return trash ? `Moved ${path} to ${trash}.` : `Deleted ${path}.`;
  });
  // The focused button is gone, or now stands for the next entry.
  byId("path").focus();
}

async function upload(path, file) {
  const isTaken = await call("GET", webhdfs(path, { op: "GETFILESTATUS" })).then(() => true, () => false);
  if (isTaken && !confirm(plain(`Replace ${path}?`))) return `Kept ${path} as it was.`;
  const onProgress = (sent) => say("", "Uploading ", name(file.name), meter(sent, file.size, "Upload"));
  await call("PUT", webhdfs(path, { op: "CREATE", data: true, overwrite: isTaken }), { body: file, onProgress });
  return `Uploaded ${path} (${bytes(file.size)}).`;
}

async function uploadAll(files) {
  const directory = current.path;
  for (const file of files) {
    const path = join(directory, file.name);
    if (!(await change("upload", path, () => upload(path, file)))) break;
  }
}

byId("chooser").onchange = ({ target }) => {
  uploadAll([...target.files]);
  target.value = "";
};
byId("files").ondragover = (event) => {
  if (current.isFile === false) event.preventDefault();
};
byId("files").ondrop = (event) => {
  event.preventDefault();
  uploadAll([...event.dataTransfer.files]);
};
