// Which routers to upgrade next.

import { get } from '../api.js';
import { el } from '../dom.js';
import { count, percent, rate } from '../format.js';
import { facts, note, row, rows } from '../parts.js';

const freshFor = 60_000;

let plan, fetched = 0, picked;

async function load() {
  if (Date.now() - fetched < freshFor) return;
  plan = await get('v1/plan');
  fetched = Date.now();
}

const marks = () => ({ routers: (plan.steps[picked] ? [plan.steps[picked]] : plan.steps).flatMap(s => s.upgrade.map(r => r.id)) });

function render(app) {
  const { assumed, steps, today } = plan;
  const stepRow = (step, i) => row({
    key: `step ${i}`, title: `${i + 1}. ${step.upgrade.map(r => app.mesh.name(r.id)).join(', ')}`,
    detail: `then ${rate(step.carried)}, with ${percent(step.loss)} loss`, figure: `+${rate(step.gain)}`, picked: picked === i,
    onclick() {
      picked = picked === i ? undefined : i;
      app.focus(marks().routers);
    },
  });
  const demand = assumed.traffic === 'internet' ? 'every router downloads' : `${count(assumed.flows, 'flow')} cross the mesh`;
  const radios = assumed.radio_links.count > 0 ? `, and that a clean radio link carries up to ${rate(assumed.radio_links.fastest)}` : '';
  return [
    el('section', { class: 'card' }, el('h2', {}, 'What the mesh can carry'),
      facts(['With plain OLSR', rate(plan.plain_olsr.carried)],
        ['Today', `${rate(today.carried)}, with ${count(assumed.upgraded.length, 'SDN router')}`],
        ['At the very most', rate(plan.upper_bound)])),
    el('h2', {}, 'Upgrade next'),
    steps.length > 0 ? rows(steps.map(stepRow)) : el('p', {}, 'No further upgrade was found to carry more.'),
    note(`This is a model. It assumes that ${demand} until links are full${radios}. "olsdn plan" takes your own figures.`),
  ];
}

export default { title: 'Plan', load, render, marks };
