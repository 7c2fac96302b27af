// The overview: totals, racks, repair, NameNodes and hot files.

import { drawChart } from "./chart.js";
import { badge, byId, bytes, count, counted, duration, fileLink, h, meter, name, note, show, table } from "./view.js";

const TONES = { live: "good", stale: "warn", dead: "bad", leader: "good", candidate: "warn", unreachable: "bad" };
const MAX_COPIES_SHOWN = 6;
const MAX_HOT_SHOWN = 10;
const NEARLY_FULL = 0.9;

const byName = new Intl.Collator("en", { numeric: true }).compare;
const sum = (nodes, figure) => nodes.reduce((total, node) => total + node[figure], 0);
const stateBadge = (state) => badge(TONES[state] ?? "quiet", state);
const notDead = (nodes) => nodes.filter((node) => node.state !== "dead");
const isRepairing = (repair) => repair.under_replicated + repair.misplaced + repair.copies_in_flight > 0;

/** The worst that is true of the cluster, as a tone and a few words. */
export function health({ cluster, namenodes }) {
  if (!cluster) return ["bad", "No leader"];
  const { repair, datanodes } = cluster;
  const silent = datanodes.filter((node) => ["stale", "dead"].includes(node.state));
  const down = silent.length + namenodes.filter((node) => node.role === "unreachable").length;
  if (repair.missing) return ["bad", `${counted(repair.missing, "block")} missing`];
  if (cluster.safe_mode) return ["warn", "Safe mode"];
  if (!datanodes.length) return ["warn", "No DataNodes"];
  if (repair.under_replicated) return ["warn", repair.copies_in_flight ? "Repairing" : "Under-replicated"];
  return down ? ["warn", `${counted(down, "node")} down`] : ["good", "Healthy"];
}

export function showCluster({ cluster, namenodes, hot }) {
  showNameNodes(namenodes);
  if (!cluster) return;
  showTotals(cluster);
  showRacks(cluster.datanodes);
  showRepair(cluster.repair);
  showHotFiles(hot);
}

function showTotals({ datanodes, ...cluster }) {
  const total = (label, figure, detail) =>
    h("div", { class: "card" }, h("dt", {}, label), h("dd", { class: "figure" }, figure), h("dd", { class: "quiet" }, detail));
  const live = datanodes.filter((node) => node.state === "live").length;
  const open = cluster.open_files ? `, ${count(cluster.open_files)} being written` : "";
  show(
    byId("totals"),
    total("Stored", bytes(sum(notDead(datanodes), "used")), `of ${bytes(sum(notDead(datanodes), "capacity"))}`),
    total("Live DataNodes", `${live} of ${datanodes.length}`, `in ${counted(new Set(datanodes.map((node) => node.rack)).size, "rack")}`),
    total("Files", count(cluster.files), `in ${counted(cluster.directories, "directory", "directories")}${open}`),
    total("Blocks", count(cluster.blocks), `placed by the ${cluster.policy} policy`),
  );
}

function showRacks(datanodes) {
  const racks = [...new Set(datanodes.map((node) => node.rack))].sort(byName).map((rack) => {
    const nodes = datanodes.filter((node) => node.rack === rack).sort((a, b) => byName(a.name, b.name));
    const head = h("h3", { class: "spread" }, name(rack), h("span", { class: "quiet" }, bytes(sum(notDead(nodes), "used"))));
    return h("div", { class: "rack" }, head, h("ul", {}, nodes.map(datanode)));
  });
  show(byId("racks"), racks.length ? racks : note("No DataNode has joined yet."));
}

function datanode(node) {
  const isSilent = ["stale", "dead"].includes(node.state);
  const fill = `${bytes(node.used)} of ${bytes(node.capacity)}`;
  const blocks = node.blocks_to_move ? `${counted(node.blocks_to_move, "block")} to move` : counted(node.blocks, "block");
  return h(
    "li",
    { class: `node ${node.state}`, "data-node": node.name },
    h("div", { class: "spread" }, h("span", {}, h("b", {}, name(node.name)), " ", h("small", { class: "quiet" }, name(node.address))), stateBadge(node.state)),
    meter(node.used, node.capacity, `Fill of ${node.name}`, isSilent ? "quiet" : node.used > NEARLY_FULL * node.capacity ? "warn" : ""),
    h("small", { class: "spread quiet" }, h("span", {}, fill), h("span", {}, isSilent ? `silent for ${duration(node.silent_ms)}` : blocks)),
    node.failed_disks > 0 && h("small", { class: "bad" }, counted(node.failed_disks, "failed disk")),
  );
}

function repairInWords(repair) {
  if (repair.held) return `Repair waits: ${repair.held}`;
  if (repair.copies_in_flight) {
    const copies = counted(repair.copies_in_flight, "copy", "copies");
    return `${copies} in flight at ${bytes(repair.bytes_per_second)}/s, with ${bytes(repair.bytes_left)} to go.`;
  }
  if (repair.unexamined) return `Checking ${counted(repair.unexamined, "block")}.`;
  if (repair.missing) return "Some blocks have no good replica to copy. rdfs fsck names their files.";
  if (isRepairing(repair)) return "Blocks are waiting for a DataNode that can take a copy.";
  const made = repair.copies_done ? ` ${counted(repair.copies_done, "copy", "copies")} made so far.` : "";
  return `Every block has its replicas.${made}`;
}

function showRepair(repair) {
  const key = (series, label, meaning) =>
    h("div", { class: series, title: meaning }, h("dt", {}, label), h("dd", { class: "figure", id: series }, count(repair[series])));
  show(
    byId("repair"),
    note(repairInWords(repair)),
    h(
      "dl",
      { class: "keys" },
      key("under_replicated", "Under-replicated", "Blocks with fewer replicas than they should have"),
      key("at_risk", "At risk", "Blocks that the failure of one more node or rack would lose"),
      key("missing", "Missing", "Blocks with no good replica"),
    ),
  );
  drawChart(byId("chart"));
  const copies = repair.copies.slice(0, MAX_COPIES_SHOWN).map((copy) => [
    copy.block,
    [name(copy.source), " → ", name(copy.target)],
    meter(copy.copied, copy.length, `Copy of block ${copy.block}`),
    bytes(copy.length),
  ]);
  show(byId("copies"), copies.length > 0 && table({ Block: "optional", Copy: "", Progress: "half", Size: "number" }, copies));
}

function showNameNodes(namenodes) {
  const rows = namenodes.map((node) => [h("b", {}, name(node.name || "?")), stateBadge(node.role), name(node.address), count(node.log_index)]);
  show(byId("namenodes"), table({ Name: "", Role: "", Address: "", "Log entry": "number optional" }, rows));
}

function showHotFiles(hot) {
  if (!hot) return show(byId("hot"), note("Only administrators see which files are read most."));
  const rows = hot.files.slice(0, MAX_HOT_SHOWN).map((file) => [
    [fileLink(file.path, name(file.path)), hot.enabled && h("small", { class: "quiet below" }, file.decision)],
    count(file.reads),
    file.replication,
  ]);
  const window = duration(hot.window_ms);
  show(
    byId("hot"),
    note(rows.length ? `The most read in the last ${window}.` : `No file was read in the last ${window}.`),
    rows.length > 0 && table({ File: "", Reads: "number", Replicas: "number" }, rows),
  );
}
