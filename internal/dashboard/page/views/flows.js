// Live flows, and for the one that is picked its path, its backups and the reason.

import { call, get } from '../api.js';
import { el } from '../dom.js';
import { count, flowName, rate } from '../format.js';
import { button, card, facts, note, row, rows, search, swatch } from '../parts.js';

let traffic, picked, ended, watching, filter = '';

const idOf = flow => `${flow.ingress} ${flowName(flow.key)} ${flow.key.proto}`;

async function load(app) {
  if (watching && app.session.admin) await call('POST', 'v1/traffic/watch');
  // A router's whole name or address selects its flows. Other text is looked for in the flows' addresses.
  const words = filter.trim();
  const router = [...app.mesh.routers.values()].find(r => words && [r.name, r.id].includes(words));
  traffic = await get(`v1/traffic?${new URLSearchParams({ limit: 100, ...(router ? { router: router.id } : words && { search: words }) })}`);
  const flow = picked;
  if (!flow) return;
  const among = ({ flows }) => flows.find(f => idOf(f) === idOf(flow));
  const now = among(traffic) ?? among(await get(`v1/traffic?${new URLSearchParams({ search: asText(flow.key) })}`));
  if (picked === flow) [picked, ended] = [now ?? flow, !now];
}

// asText is a flow as the API searches it.
const asText = key => flowName(key).replace('→', '>').replace(' UDP', '');

function marks() {
  if (!picked || ended) return {};
  const ways = [
    ...(picked.backups ?? []).map(backup => ({ kind: 'backup', route: backup.route })),
    { kind: 'reply', route: picked.reply_path?.route }, { kind: 'path', route: picked.path.route },
  ];
  return { ways, routers: [picked.ingress, picked.path.route?.at(-1)] };
}

function pick(app, flow) {
  [picked, ended] = [flow, false];
  app.focus(marks().ways?.flatMap(way => way.route ?? []) ?? []);
}

function describe({ name }, { hops, route }) {
  const how = !hops ? 'by OLSR' : hops.length > 2 ? `tunnel by ${hops.slice(1, -1).map(name).join(', ')}` : 'tunnel';
  const stops = route?.flatMap((id, i) => [i > 0 && ' → ', el('span', { class: 'hop' }, name(id))]) ?? ['no known route'];
  return [...stops, ' ', el('span', { class: 'muted hop' }, `(${how})`)];
}

// The client's port says little, and would make most titles wrap.
const titleOf = f => flowName({ ...f.key, sport: 0 });

function flowCard(app, f) {
  const backups = f.backups?.map(way => describe(app.mesh, way)) ?? ['none'];
  return card(titleOf(f), () => pick(app),
    ended && el('p', { class: 'error' }, 'This flow has ended.'),
    facts([[swatch('path'), 'Path'], describe(app.mesh, f.path)],
      [[swatch('reply'), 'Replies'], f.reply_path && describe(app.mesh, f.reply_path)],
      ...backups.map(text => [[swatch('backup'), 'Backup'], text]),
      ['Rate', f.gateway ? `${rate(f.reply_rate)} down, ${rate(f.rate)} up` : rate(f.rate)],
      ['Source port', f.key.sport && String(f.key.sport)]),
    el('h3', {}, 'Why'),
    el('ul', { class: 'reasons' }, f.reason.replaceAll('. ', '.\n').split('\n').map(sentence => el('li', {}, app.mesh.named(sentence)))));
}

// Rows go by rough rate, so that they seldom move from under a finger.
const magnitude = f => Math.floor(Math.log10(f.rate + f.reply_rate + 1));

function render(app) {
  const { name } = app.mesh;
  const flowRow = f => row({
    key: idOf(f), title: titleOf(f), figure: f.rate + f.reply_rate > 0 ? rate(f.rate + f.reply_rate) : 'idle',
    detail: f.gateway ? `${name(f.ingress)}, by the gateway ${name(f.gateway)}` : `${name(f.ingress)}, inside the mesh`,
    picked: picked && idOf(picked) === idOf(f), onclick: () => pick(app, f),
  });
  return [
    picked && flowCard(app, picked),
    search('Find an address, a port or a router', filter, text => { filter = text; app.reload(); }),
    note(traffic.total > traffic.flows.length ? `The busiest ${traffic.flows.length} of ${count(traffic.total, 'flow')}.`
      : `${count(traffic.total, 'flow')}. ${traffic.total ? 'Pick one to see its path.' : 'Only those that meet an SDN router are known.'}`),
    rows([...traffic.flows].sort((a, b) => magnitude(b) - magnitude(a) || idOf(a).localeCompare(idOf(b))).map(flowRow)),
    !traffic.mesh_flows && el('div', { class: 'spread' },
      note('Flows that stay inside the mesh are not being counted.'),
      app.session.admin ? button('Count them', () => { watching = true; app.reload(); }) : button('Log in', app.logIn)),
  ];
}

export default { title: 'Flows', needs: ['controller', 'reader'], load, render, marks };
