// The gateways, their use over time, and draining.

import { call, get } from '../api.js';
import { el } from '../dom.js';
import { count, rate } from '../format.js';
import { button, facts, loginFirst, note, swatch } from '../parts.js';
import { ceilingOf, chart } from './chart.js';

const spans = { '10m': '10 minutes', '1h': 'Hour', '24h': 'Day' };

let list, history, span = '10m', refusal;

async function load() {
  [list, history] = await Promise.all([get('v1/gateways'), get(`v1/history/gateways?span=${span}`)]);
}

async function setDrain(app, gateway, drain) {
  try {
    await call(drain ? 'PUT' : 'DELETE', `v1/gateways/${encodeURIComponent(gateway.address)}/drain`);
    refusal = undefined;
  } catch (failure) {
    refusal = { address: gateway.address, message: failure.message };
  }
  app.reload();
}

function use({ load = 0, cap, capacity }) {
  const limit = cap ? `, capped at ${rate(cap)}` : capacity ? ` of ${rate(capacity)}` : '';
  return rate(load) + limit;
}

function gatewayCard(app, g, ceiling) {
  const name = app.mesh.routers.get(g.address)?.name ?? g.name ?? g.address;
  const series = history.gateways.find(s => s.router === g.address), drained = g.state.startsWith('drain');
  const action = drained ? 'Resume' : 'Drain';
  return el('section', { key: g.address, class: 'card', 'aria-label': name },
    el('div', { class: 'spread' },
      el('h2', {}, name, ' ', el('span', { class: `badge ${g.state}` }, g.state)),
      app.session.admin && button(action, () => setDrain(app, g, !drained), { 'aria-label': `${action} ${name}` })),
    refusal?.address === g.address && el('p', { class: 'error', role: 'alert' }, `${refusal.message}.`),
    note([g.address, g.sdn ? 'SDN' : 'legacy', count(g.flows ?? 0, 'flow'), g.delay_ms && `${g.delay_ms.toFixed(0)} ms`].filter(Boolean).join(' · ')),
    g.sdn && facts([[swatch('download'), 'Down'], use(g.down)], [[swatch('upload'), 'Up'], use(g.up)]),
    series && history.times.length > 1 ? chart(history.times, series, ceiling)
      : note(g.sdn ? 'There is no history for this span yet.' : 'A legacy gateway does not report its use.'));
}

function render(app) {
  const ceiling = ceilingOf(history.gateways);
  const spanButton = ([value, text]) => button(text, () => { span = value; app.reload(); }, { 'aria-pressed': String(span === value) });
  return [
    el('div', { class: 'actions', role: 'group', 'aria-label': 'Span of the charts' }, Object.entries(spans).map(spanButton)),
    el('div', { class: 'stack' }, (list.gateways ?? []).map(g => gatewayCard(app, g, ceiling))),
    note(list.gateways?.length ? `The policy is ${list.policy}. A drained gateway keeps its flows, and gets new ones only if no other can.`
      : 'No router announces a way to the Internet.'),
    !app.session.admin && loginFirst(app, 'drain a gateway'),
  ];
}

export default { title: 'Gateways', needs: ['controller'], load, render };
