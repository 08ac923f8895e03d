// The routers as a list, and the router or link that is picked.

import { count, rate } from '../format.js';
import { across, kind, quality } from '../mesh.js';
import { card, facts, note, row, rows, search } from '../parts.js';

const maxRows = 100;
const collator = new Intl.Collator('en', { numeric: true });

let picked, filter = '';

function pick(app, what) {
  picked = what;
  app.focus(marks(app).routers ?? []);
}

function marks({ mesh }) {
  const link = mesh.links.get(picked?.link), router = mesh.routers.get(picked?.router);
  if (link) return { links: [link.id], routers: [link.a.id, link.b.id] };
  return router ? { routers: [router.id] } : {};
}

function routerRow(app, r) {
  return row({
    key: r.id, title: r.name, detail: r.name === r.id ? kind(r) : `${r.id} · ${kind(r)}`, figure: count(r.links.length, 'link'),
    picked: picked?.router === r.id, onclick: () => pick(app, { router: r.id }),
  });
}

function routerCard(app, r) {
  const linkRow = l => row({
    key: l.id, title: across(l, r).name, detail: `ETX ${l.etx.toFixed(2)}, ${quality(l)}`,
    figure: l.load !== undefined && rate(l.load), onclick: () => pick(app, { link: l.id }),
  });
  return card(r.name, () => pick(app),
    facts(['Address', r.id], ['Kind', kind(r)], ['Uplink', r.gateway && r.capacity && rate(r.capacity)],
      ['Networks', r.networks?.slice(0, maxRows).join(', ')],
      ['Position', r.location ? `${r.location.lat}, ${r.location.lng}` : 'not announced']),
    rows([...r.links].sort((a, b) => collator.compare(across(a, r).name, across(b, r).name)).slice(0, maxRows).map(linkRow)));
}

function linkCard(app, l) {
  const counted = l.load !== undefined;
  return card(`${l.a.name} – ${l.b.name}`, () => pick(app),
    facts(['ETX', `${l.etx.toFixed(2)}, ${quality(l)}`],
      ['Load', counted ? `${rate(l.forth)} from ${l.a.name}, ${rate(l.back)} from ${l.b.name}` : 'unknown: neither end counts it']),
    rows([l.a, l.b].map(r => routerRow(app, r))));
}

function render(app) {
  const link = app.mesh.links.get(picked?.link), router = app.mesh.routers.get(picked?.router);
  const words = filter.trim().toLowerCase();
  const rank = r => (r.controller ? 0 : r.gateway ? 1 : 2);
  const found = [...app.mesh.routers.values()]
    .filter(r => `${r.name} ${r.id} ${kind(r)} ${r.networks ?? ''}`.toLowerCase().includes(words))
    .sort((a, b) => rank(a) - rank(b) || collator.compare(a.name, b.name));
  return [
    link ? linkCard(app, link) : router ? routerCard(app, router) : picked && note('What you picked is no longer in the mesh.'),
    search('Find a name, address or kind', filter, text => { filter = text; app.render(); }),
    rows(found.slice(0, maxRows).map(r => routerRow(app, r))),
    found.length > maxRows && note(`And ${count(found.length - maxRows, 'more router')}: search to find them.`),
    found.length === 0 && words && note('No router matches.'),
  ];
}

export default { title: 'Routers', render, marks, pick(what) { picked = what; } };
