// One gateway's use over time.

import { el } from '../dom.js';
import { clock, rate } from '../format.js';

const width = 360, top = 13, bottom = 73;

// chart draws from zero to ceiling. Charts that share it can be compared.
export function chart(times, { down, up }, ceiling) {
  const x = i => (width * i / (times.length - 1)).toFixed(1);
  const line = values => `M${values.map((v, i) => `${x(i)} ${(bottom - (bottom - top) * v / ceiling).toFixed(1)}`).join('L')}`;
  const summary = `At most ${rate(Math.max(...down))} down and ${rate(Math.max(...up))} up since ${clock(times[0], false)}`;
  return el('svg', { class: 'chart', viewBox: `0 0 ${width} ${bottom + 14}`, role: 'img', 'aria-label': summary },
    el('path', { class: 'grid', d: `M0 ${top}H${width}M0 ${bottom}H${width}` }),
    el('path', { class: 'area', d: `${line(down)}V${bottom}H0z` }),
    el('path', { class: 'download', d: line(down) }),
    el('path', { class: 'upload', d: line(up) }),
    el('text', { x: 0, y: top - 4 }, rate(ceiling)),
    el('text', { x: 0, y: bottom + 12 }, clock(times[0])),
    el('text', { x: width, y: bottom + 12, 'text-anchor': 'end' }, clock(times.at(-1))));
}

// ceilingOf returns a round rate that no series exceeds.
export function ceilingOf(series) {
  const most = Math.max(1e5, ...series.map(s => Math.max(...s.down, ...s.up)));
  const power = 10 ** Math.floor(Math.log10(most));
  return Math.ceil(most / power) * power;
}
