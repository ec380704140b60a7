// Triples as a drawing. Labels go to a canvas, and so are only ever text.

import dagre from "@dagrejs/dagre";
import cytoscape from "cytoscape";
import type { Report, Term } from "./api";
import { button, element } from "./dom";
import { Names, RDF_TYPE } from "./terms";

/** More would take long to lay out, and could not be read. */
export const MOST_DRAWN = 150;

const LONGEST_LABEL = 36;
const FONT_SIZE = 13;
const NODE_HEIGHT = 28;
const MARGIN = 16;
const STEP = 60;

/** A large graph starts at a size that can be read, and not at one that fits. A wide one may start smaller. */
const LEAST_ZOOM = { tall: 0.8, wide: 0.5 };

/** Draws into a container that is on the page, and gives the function that takes the drawing down. */
export function draw(container: HTMLElement, report: Report): () => void {
  const canvas = element("div", "canvas");
  const tools = element("div", "tools");
  const caption = element("p", "caption");
  canvas.tabIndex = 0;
  canvas.role = "img";
  canvas.ariaLabel = "The triples as a graph. Arrow keys move it, and + and - zoom. The table lists them.";
  container.append(canvas, tools, caption);

  const font = getComputedStyle(canvas)
    .fontFamily.split(",")
    .map((name) => name.replaceAll('"', "").trim())
    .join(", ");
  const graph = cytoscape({
    container: canvas,
    elements: elements(report, font),
    style: style(canvas, font),
    layout: { name: "preset" },
    minZoom: 0.05,
    maxZoom: 3,
    boxSelectionEnabled: false,
    autounselectify: true,
  });
  const middle = () => ({ x: graph.width() / 2, y: graph.height() / 2 });
  const zoom = (factor: number) => graph.zoom({ level: graph.zoom() * factor, renderedPosition: middle() });
  const fit = () => {
    graph.fit(undefined, MARGIN);
    if (graph.zoom() > 1.15) zoom(1.15 / graph.zoom());
  };
  fit();
  const fitting = (graph.width() - 2 * MARGIN) / graph.elements().boundingBox().w;
  const least = Math.max(LEAST_ZOOM.wide, Math.min(LEAST_ZOOM.tall, fitting));
  if (graph.zoom() < least) {
    zoom(least / graph.zoom());
    const { x1, y1 } = graph.elements().renderedBoundingBox();
    graph.panBy({ x: Math.max(MARGIN - x1, 0), y: Math.max(MARGIN - y1, 0) });
  }

  const [zoomIn, zoomOut] = [button("+", "", () => zoom(1.3)), button("−", "", () => zoom(1 / 1.3))];
  [zoomIn.ariaLabel, zoomOut.ariaLabel] = ["Zoom in", "Zoom out"];
  tools.append(zoomIn, zoomOut, button("Fit", "", fit));
  canvas.addEventListener("keydown", (event) => {
    const pan = (x: number, y: number) => () => graph.panBy({ x: x * STEP, y: y * STEP });
    const moves = { ArrowLeft: pan(1, 0), ArrowRight: pan(-1, 0), ArrowUp: pan(0, 1), ArrowDown: pan(0, -1) };
    const act = { ...moves, "+": () => zoom(1.3), "-": () => zoom(1 / 1.3), "0": fit }[event.key];
    if (!act || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    act();
  });
  graph.on("mouseover tap", "node", ({ target }) => {
    graph.elements().addClass("faint");
    target.closedNeighborhood().removeClass("faint");
    caption.textContent = target.data("full");
  });
  graph.on("mouseout", "node", () => {
    graph.elements().removeClass("faint");
    caption.textContent = "";
  });
  return () => graph.destroy();
}

/** A resource is drawn once, and a literal or a class once for each triple, which spares many crossing lines. */
function elements(report: Report, font: string): cytoscape.ElementDefinition[] {
  const names = new Names(report.prefixes);
  const ruler = document.createElement("canvas").getContext("2d");
  if (ruler) ruler.font = `${FONT_SIZE}px ${font}`;
  const widthOf = (label: string) => ruler?.measureText(label).width ?? 0;
  const labelOf = (term: Term) => {
    const characters = [...names.text(term).replace(/\s+/g, " ")];
    if (characters.length <= LONGEST_LABEL) return characters.join("");
    return term.type === "literal"
      ? `${characters.slice(0, LONGEST_LABEL).join("")}…`
      : `…${characters.slice(-LONGEST_LABEL).join("")}`;
  };

  const nodes = new Map<string, cytoscape.NodeDefinition>();
  const nodeFor = (term: Term, row: number, kind: string = term.type) => {
    const key = kind === "literal" || kind === "class" ? String(row) : `${term.type} ${term.value}`;
    const label = labelOf(term);
    const full = `${term.type === "iri" ? term.value : names.text(term)} ${names.annotation(term)}`;
    const width = widthOf(label) + 22;
    const node = nodes.get(key) ?? { data: { id: `node${nodes.size}`, label, full, width }, classes: kind };
    nodes.set(key, node);
    return String(node.data.id);
  };
  const edges = report.rows.slice(0, MOST_DRAWN).flatMap(([subject, predicate, object], row) => {
    if (!subject || !predicate || !object) return [];
    const isType = predicate.value === RDF_TYPE && object.type === "iri";
    const [source, target] = [nodeFor(subject, row), nodeFor(object, row, isType ? "class" : object.type)];
    const label = isType ? "a" : labelOf(predicate);
    return [{ data: { source, target, label, width: widthOf(label) * 0.85 } }];
  });
  arrange([...nodes.values()], edges);
  return [...nodes.values(), ...edges];
}

/** Lays the graph out from left to right. Each edge bends to put its label in the place that is kept free for it. */
function arrange(nodes: cytoscape.NodeDefinition[], edges: cytoscape.EdgeDefinition[]) {
  const layout = new dagre.graphlib.Graph({ multigraph: true }).setGraph({
    rankdir: "LR",
    nodesep: 16,
    edgesep: 16,
    ranksep: 60,
  });
  // The layout mends a first order only a little, so that order already keeps neighbours together.
  const place = (id: string) => {
    if (layout.hasNode(id)) return;
    layout.setNode(id, { width: nodes.find(({ data }) => data.id === id)?.data.width, height: NODE_HEIGHT });
    for (const { data } of edges) {
      if (data.source === id) place(data.target);
      if (data.target === id) place(data.source);
    }
  };
  for (const { data } of nodes) place(String(data.id));
  const order = layout.nodes();
  // What a subject shares with the one before it comes first, and what it shares with the next comes last.
  const side = ({ data: { source, target } }: cytoscape.EdgeDefinition) => {
    if (order.indexOf(target) < order.indexOf(source)) return -1;
    return Number(edges.some(({ data }) => data.target === target && data.source !== source));
  };
  const links = edges.filter(({ data }) => data.source !== data.target).sort((a, b) => side(a) - side(b));
  links.forEach(({ data }, index) => {
    layout.setEdge(data.source, data.target, { width: data.width, height: FONT_SIZE, labelpos: "c" }, String(index));
  });
  dagre.layout(layout);
  for (const node of nodes) {
    const { x, y } = layout.node(String(node.data.id));
    node.position = { x, y };
  }
  links.forEach((edge, index) => {
    const { source, target } = edge.data;
    const [from, to, label] = [layout.node(source), layout.node(target), layout.edge(source, target, String(index))];
    const [dx, dy, x, y] = [to.x - from.x, to.y - from.y, label.x - from.x, label.y - from.y];
    const length = Math.hypot(dx, dy);
    Object.assign(edge.data, { along: (x * dx + y * dy) / length ** 2, aside: (y * dx - x * dy) / length });
  });
}

function style(canvas: HTMLElement, font: string): cytoscape.StylesheetJson {
  // A variable's own value names both themes' colours, and only a property that uses it picks one.
  const colour = (name: string) => {
    canvas.style.color = `var(--${name})`;
    return getComputedStyle(canvas).color;
  };
  const tinted = (name: string) => ({
    color: colour(name),
    "border-color": colour(name),
    "background-color": colour(`${name}-wash`),
  });
  const text = { label: "data(label)", "font-family": font };
  return [
    {
      selector: "node",
      style: {
        ...text,
        ...tinted("iri"),
        "font-size": FONT_SIZE,
        "text-valign": "center",
        shape: "round-rectangle",
        "corner-radius": "14",
        width: "data(width)",
        height: NODE_HEIGHT,
        "border-width": 1.2,
      },
    },
    { selector: ".literal", style: { ...tinted("literal"), "corner-radius": "3", "border-opacity": 0.45 } },
    { selector: ".class", style: tinted("keyword") },
    { selector: ".blank", style: { ...tinted("muted"), "border-style": "dashed" } },
    {
      selector: "edge",
      style: {
        ...text,
        color: colour("muted"),
        "font-size": FONT_SIZE - 2,
        "text-background-color": colour("panel"),
        "text-background-opacity": 1,
        "text-background-padding": "2px",
        width: 1.2,
        "curve-style": "bezier",
        "line-color": colour("edge"),
        "target-arrow-color": colour("edge"),
        "target-arrow-shape": "triangle",
        "arrow-scale": 0.9,
      },
    },
    {
      selector: "edge[along]",
      style: {
        "curve-style": "round-segments",
        "edge-distances": "node-position",
        "segment-weights": "data(along)",
        "segment-distances": "data(aside)",
        "segment-radii": [40],
      },
    },
    { selector: ".faint", style: { opacity: 0.25 } },
  ];
}
