// What several views are made of.

import { el } from './dom.js';

export const note = text => el('p', { class: 'muted' }, text);

export const button = (text, onclick, attributes = {}) => el('button', { type: 'button', onclick, ...attributes }, text);

export const rows = items => el('ul', { class: 'rows' }, items);

// row is an entry of a list, which can be picked.
export function row({ key, title, detail, figure, picked, onclick }) {
  return el('li', { key }, el('button', { type: 'button', class: 'row', 'aria-pressed': String(Boolean(picked)), onclick },
    el('span', {}, title, el('small', {}, detail)),
    el('span', { class: 'figure' }, figure)));
}

// facts takes pairs of a term and its value, and leaves out those with no value.
export function facts(...pairs) {
  return el('dl', {}, pairs.filter(([, value]) => value).flatMap(([term, value]) => [el('dt', {}, term), el('dd', {}, value)]));
}

// card shows what is picked.
export function card(title, close, ...content) {
  return el('section', { class: 'card', id: 'picked', tabindex: -1, 'aria-label': title },
    el('div', { class: 'spread' }, el('h2', {}, title), button('Close', close)), ...content);
}

export function search(label, value, oninput) {
  return el('input', {
    key: 'search', type: 'search', placeholder: label, 'aria-label': label, value, oninput: e => oninput(e.target.value),
  });
}

// swatch is a piece of line, as the map or a chart draws it.
export function swatch(kind) {
  return el('svg', { class: 'swatch', viewBox: '0 0 28 16', 'aria-hidden': 'true' }, el('path', { class: kind, d: 'M1 8h26' }));
}

// loginFirst stands where there would be more for an admin.
export function loginFirst(app, toDo) {
  return el('div', { class: 'spread' }, note(`Log in to ${toDo}.`), button('Log in', app.logIn));
}
