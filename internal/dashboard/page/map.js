// The map. It touches only what has changed, which keeps a large mesh smooth.

import cytoscape from './third_party/cytoscape/cytoscape.esm.min.mjs';
import { byId } from './dom.js';
import { rate } from './format.js';
import { mapStyle } from './mapstyle.js';
import { quality } from './mesh.js';
import { hop } from './place.js';

// From this many routers on, a gesture moves a picture of the map, which is drawn anew afterwards.
const large = 250;
// Names, and loads, are shown while each router in view has this many square pixels.
const roomForName = 7000, roomForLoad = 20000;

const routerId = id => `router ${id}`;

export class MeshMap {
  #container = byId('map');
  #cy;
  #drawn = new Map(); // each element's description, by id
  #look = {};
  #settling;
  #moved = false; // by the user, so that it is no longer fitted to the window
  #gesture = false;
  #held; // a drawing that waits for the gesture's end
  #metresPerUnit;

  // onPick gets {router} or {link}, or nothing for the background.
  constructor(routers, onPick) {
    const cy = this.#cy = cytoscape({
      container: this.#container, layout: { name: 'preset' }, minZoom: 1e-4, maxZoom: 50, textureOnViewport: routers >= large,
      autoungrabify: true, autounselectify: true, boxSelectionEnabled: false, pixelRatio: Math.min(devicePixelRatio, 2),
    });
    cy.on('tap', ({ target }) => onPick(target === cy ? undefined : target.data('pick')));
    cy.on('dragpan scrollzoom pinchzoom', () => { this.#moved = this.#gesture = true; });
    cy.on('viewport dragpan scrollzoom pinchzoom', () => {
      clearTimeout(this.#settling);
      this.#settling = setTimeout(() => this.#settle(), 200);
    });
    new ResizeObserver(() => {
      cy.resize();
      if (!this.#moved) this.fit();
    }).observe(this.#container);
    this.#addControls();
  }

  #settle() {
    this.#gesture = false;
    if (this.#held) this.draw(...this.#held);
    else this.restyle();
  }

  #addControls() {
    const pan = (x, y) => () => { this.#moved = true; this.#cy.panBy({ x, y }); };
    const zoom = factor => () => {
      this.#moved = true;
      this.#cy.zoom({ level: this.#cy.zoom() * factor, renderedPosition: { x: this.#cy.width() / 2, y: this.#cy.height() / 2 } });
    };
    const keys = {
      ArrowLeft: pan(60, 0), ArrowRight: pan(-60, 0), ArrowUp: pan(0, 60), ArrowDown: pan(0, -60),
      '+': zoom(1.5), '=': zoom(1.5), '-': zoom(1 / 1.5), 0: () => this.fit(),
    };
    this.#container.onkeydown = event => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      keys[event.key]();
    };
    byId('zoom-in').onclick = keys['+'];
    byId('zoom-out').onclick = keys['-'];
    byId('fit').onclick = keys[0];
  }

  // draw shows a mesh. Marks has the ids of routers and links to point out, and ways, each a kind and a route.
  draw(mesh, positions, metresPerUnit, marks) {
    this.#held = this.#gesture ? [mesh, positions, metresPerUnit, marks] : undefined;
    if (this.#held) return;
    const wanted = new Map([...describe(mesh, positions, marks)].map(e => [e.data.id, e]));
    this.#metresPerUnit = metresPerUnit;
    this.#cy.batch(() => {
      for (const id of this.#drawn.keys()) {
        if (!wanted.has(id)) this.#cy.getElementById(id).remove();
      }
      const added = [];
      for (const [id, e] of wanted) {
        const text = JSON.stringify(e), old = this.#drawn.get(id);
        wanted.set(id, text);
        if (!old) added.push(e);
        else if (old !== text) this.#update(e);
      }
      if (added.length > 0) this.#cy.add(added);
    });
    this.#drawn = wanted;
    this.restyle();
  }

  #update({ data: { id, source, target, ...data }, classes, position }) {
    const element = this.#cy.getElementById(id).data(data).classes(classes);
    if (position) element.position(position);
  }

  // fit shows the whole mesh, but for the odd router whose coordinates are far out.
  fit() {
    const points = this.#cy.nodes('[^beside]').map(n => n.position());
    if (points.length === 0) return;
    const bulk = bounds(points, Math.floor(points.length / 20)), reach = 3 * Math.max(bulk.w, bulk.h, hop);
    this.#frame(bounds(points.filter(p => Math.hypot(p.x - bulk.x, p.y - bulk.y) <= reach)));
    this.#moved = false;
  }

  // reveal brings routers into view, unless they are easy to see already.
  reveal(ids) {
    const points = ids.map(id => this.#cy.getElementById(routerId(id))).filter(n => n.nonempty()).map(n => n.position());
    if (points.length === 0 || this.#look.labels && points.every(this.#inView())) return;
    const box = bounds(points);
    this.#frame({ ...box, w: Math.max(box.w * 1.2, 3 * hop), h: Math.max(box.h * 1.2, 3 * hop) });
    this.#moved = true;
  }

  #inView() {
    const { x1, x2, y1, y2 } = this.#cy.extent();
    return ({ x, y }) => x > x1 && x < x2 && y > y1 && y < y2;
  }

  #frame({ x, y, w, h }) {
    const width = this.#cy.width(), height = this.#cy.height(), tools = 50;
    const zoom = Math.min((width * 0.86 - tools) / w, (height * 0.92 - 44) / h, 2.4);
    this.#cy.viewport({ zoom, pan: { x: (width - tools) / 2 - x * zoom, y: height / 2 - y * zoom } });
    this.restyle();
  }

  // restyle suits symbols and names to the zoom and the theme. That is costly, so it goes in steps.
  restyle() {
    const cy = this.#cy, routers = cy.nodes('[^beside]');
    const room = cy.width() * cy.height() / Math.max(routers.map(n => n.position()).filter(this.#inView()).length, 1);
    const look = {
      zoom: 1.25 ** Math.round(Math.log(cy.zoom()) / Math.log(1.25)),
      size: [22, 16, 11, 8].find(size => Math.sqrt(room) >= size * 5.5) ?? 5,
      labels: room >= roomForName, loads: room >= roomForLoad, theme: document.documentElement.dataset.theme,
    };
    if (JSON.stringify(look) !== JSON.stringify(this.#look)) cy.style(mapStyle(this.#look = look));
    const offset = Math.max(look.size, 12) * 0.85 / look.zoom;
    cy.nodes('[beside]').positions(star => {
      const { x, y } = cy.getElementById(star.data('beside')).position();
      return { x: x + offset, y: y - offset };
    });
    this.#showScale();
  }

  #showScale() {
    const bar = byId('scale'), perPixel = this.#metresPerUnit / this.#cy.zoom();
    bar.hidden = !perPixel;
    if (!perPixel) return;
    const most = 110 * perPixel, power = 10 ** Math.floor(Math.log10(most));
    const metres = power * ([5, 2].find(n => n * power <= most) ?? 1);
    bar.textContent = metres >= 1000 ? `${metres / 1000} km` : `${Number(metres.toPrecision(1))} m`;
    bar.style.width = `${metres / perPixel}px`;
  }
}

// bounds returns the centre and size of points, less a few at each side.
function bounds(points, skipped = 0) {
  const [[x, w], [y, h]] = ['x', 'y'].map(axis => {
    const values = points.map(p => p[axis]).sort((a, b) => a - b), low = values[skipped], high = values.at(-1 - skipped);
    return [(low + high) / 2, high - low];
  });
  return { x, y, w, h };
}

const classes = (...names) => names.filter(Boolean).join(' ');

// describe yields the map's elements, routers first.
function* describe(mesh, positions, { routers = [], links = [], ways = [] }) {
  for (const r of mesh.routers.values()) {
    const id = routerId(r.id), pick = { router: r.id };
    yield {
      data: { id, name: r.name, pick }, position: { ...positions.get(r.id) },
      classes: classes(r.sdn && 'sdn', r.gateway && 'gateway', routers.includes(r.id) && 'marked'),
    };
    if (r.controller) yield { data: { id: `controller ${r.id}`, name: '', beside: id, pick }, classes: 'controller' };
  }
  for (const l of mesh.links.values()) {
    const load = [1e5, 1e6, 5e6, 25e6].filter(step => l.load >= step).length;
    yield {
      data: { id: `link ${l.id}`, source: routerId(l.a.id), target: routerId(l.b.id), load: load ? rate(l.load) : '', pick: { link: l.id } },
      classes: classes(quality(l), load && `loaded load${load}`, links.includes(l.id) && 'marked'),
    };
  }
  for (const { kind, route = [] } of ways) {
    for (const [i, to] of route.entries()) {
      const from = route[i - 1];
      if (!mesh.routers.has(from) || !mesh.routers.has(to)) continue;
      yield { data: { id: `${kind} ${from} ${to}`, source: routerId(from), target: routerId(to) }, classes: `way ${kind}` };
    }
  }
}
