// The policies in force, and for an admin the means to try, change and roll back each.

import { call, get } from '../api.js';
import { el } from '../dom.js';
import { count, flowName } from '../format.js';
import { button, loginFirst, note } from '../parts.js';

// Each kind's title, what it decides, and for an expression an example.
const kinds = {
  routing: ['Routing', 'The path of each flow.'],
  gateway: ['Choice of gateway', 'Where each new Internet flow leaves the mesh.'],
  priority: ['Priorities', 'How classes of traffic share a busy link.'],
  'link-cost': ['Link cost', 'Your own price for a link, in the place of the routing policy.', 'etx * (radio ? 3 : 1)'],
  'gateway-score': ['Gateway score', 'Your own rating of a gateway. The highest gets a new flow.', 'capacity / (1 + flows)'],
  'class-rule': ['Class rule', 'Your own priority for each flow.', 'dport == 22 ? "high" : ""'],
};
const maxMoves = 20;

let list;
const outcomes = new Map(); // of the last action, by kind: {text, failed, moves}

async function load() {
  list = await get('v1/policies');
}

async function act(app, { kind }, method, suffix, body) {
  try {
    const answer = await call(method, `v1/policies/${encodeURIComponent(kind)}${suffix}`, body);
    outcomes.set(kind, suffix === '/try' ? trial(answer) : { text: 'Done.' });
  } catch (failure) {
    outcomes.set(kind, { text: failure.message, failed: true });
  }
  app.reload();
}

function trial({ flows, moving, moves, failure, note: remark }) {
  if (failure) return { text: `It would fail: ${failure}`, failed: true };
  return { text: `Of ${count(flows, 'flow')}, ${moving} would change. Nothing is changed yet. ${remark ?? ''}`, moves };
}

// The key of a field makes it start afresh when the policy changes, and only then.
function field(p, title) {
  const attributes = { key: `${p.version} ${p.value}`, name: 'value', 'aria-label': title };
  if (p.expression) {
    const placeholder = `None. For example:\n${kinds[p.kind]?.[2] ?? ''}`;
    return el('textarea', { ...attributes, rows: 2, placeholder, spellcheck: 'false', autocapitalize: 'off' }, p.value);
  }
  return el('select', attributes, p.choices.map(choice => el('option', { selected: choice === p.value }, choice)));
}

function controls(app, p, title) {
  const body = form => ({ value: form.elements.value.value });
  const onsubmit = event => {
    event.preventDefault();
    act(app, p, 'PUT', '', body(event.target));
  };
  return el('form', { class: 'stack', onsubmit }, field(p, title),
    el('div', { class: 'actions' },
      el('button', { type: 'submit', class: 'primary' }, 'Apply'),
      button('Try', event => act(app, p, 'POST', '/try', body(event.target.form))),
      p.previous?.length > 0 && button('Roll back', () => act(app, p, 'POST', '/rollback'))));
}

function policyCard(app, p) {
  const [title, purpose] = kinds[p.kind] ?? [p.kind], outcome = app.session.admin && outcomes.get(p.kind);
  const { named } = app.mesh;
  return el('section', { key: p.kind, class: 'card', 'aria-label': title },
    el('h2', {}, title, ' ', p.default && el('span', { class: 'badge' }, 'default')),
    purpose && note(purpose),
    app.session.admin ? controls(app, p, title) : el('p', {}, p.value || 'none'),
    p.failure && el('p', { class: 'error' }, `It fell back to the default: ${p.failure}`),
    p.note && note(p.note),
    outcome && el('p', { class: outcome.failed && 'error', role: 'status' }, outcome.text),
    (outcome?.moves ?? []).slice(0, maxMoves).map(m => note(`${flowName(m.flow)}: from ${named(m.from)} to ${named(m.to)}`)));
}

function render(app) {
  return [
    !app.session.admin && loginFirst(app, 'change a policy'),
    el('div', { class: 'stack' }, list.policies.map(p => policyCard(app, p))),
    note(`In force at ${list.confirmed} of ${count(list.agents, 'SDN router')}.`),
  ];
}

export default { title: 'Policies', needs: ['controller', 'reader'], load, render };
