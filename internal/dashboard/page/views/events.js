// The event log, the newest first.

import { get } from '../api.js';
import { el } from '../dom.js';
import { clock } from '../format.js';
import { note, rows, search } from '../parts.js';

const maxKept = 2048, maxRows = 200;

let events = [], last = 0, filter = '';

async function load() {
  const news = await get(`v1/events?after=${last}`);
  events = (news.missed ? news.events : events.concat(news.events)).slice(-maxKept);
  last = news.last;
}

function render(app) {
  const nameOf = e => e.router && app.mesh.name(e.router);
  const words = filter.trim().toLowerCase();
  const found = events.filter(e => `${nameOf(e) ?? ''} ${e.router ?? ''} ${e.level} ${e.text}`.toLowerCase().includes(words));
  const eventRow = e => el('li', { key: e.id, class: 'event' },
    el('time', { class: 'muted figure', datetime: e.time }, clock(e.time)),
    el('span', {},
      e.level !== 'info' && el('span', { class: `badge ${e.level}` }, e.level), ' ',
      e.router && el('strong', {}, nameOf(e)), ' ', e.text));
  return [
    search('Find an event', filter, text => { filter = text; app.render(); }),
    rows(found.slice(-maxRows).reverse().map(eventRow)),
    found.length > maxRows && note('There are older ones: search to find them.'),
    found.length === 0 && note(words ? 'No event matches.' : 'Nothing has happened yet.'),
  ];
}

export default { title: 'Events', needs: ['reader'], load, render };
