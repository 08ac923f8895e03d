// The page: it polls the mesh and the open view, and draws both.
//
// A view has a title and render(app), and may have load(app) to fetch what it shows, marks(app) for
// what the map points out, and `needs`, which lists "controller" or "reader".

import { get } from './api.js';
import { Arrangement } from './arrangement.js';
import { byId, el, show } from './dom.js';
import { count } from './format.js';
import { MeshMap } from './map.js';
import { meshOf } from './mesh.js';
import { loginFirst, note } from './parts.js';
import { askForPassword, followTheme, logOut } from './session.js';
import events from './views/events.js';
import flows from './views/flows.js';
import gateways from './views/gateways.js';
import plan from './views/plan.js';
import policies from './views/policies.js';
import routers from './views/routers.js';

const views = { routers, flows, gateways, events, plan, policies };
// The pause between polls, in milliseconds, grows with the mesh that they may cross.
const basePause = 2000, pausePerRouter = 4;

let map, placed; // placed is the last mesh that has positions
const arrangement = new Arrangement(() => refreshMesh());
const loads = new Map(); // by view: {busy, again, done, error}

const app = {
  session: {},
  mesh: meshOf({ nodes: [], links: [] }),
  render,
  reload: () => loadView(currentView(), true),
  logIn: () => askForPassword(app.session, refresh),
  // focus shows what has just been picked, in the panel and on the map.
  focus(routerIds) {
    render();
    map?.reveal(routerIds);
    byId('picked')?.focus();
  },
};

const offered = () => Object.keys(views).filter(name => !(app.session.source && views[name].needs?.includes('controller')));
const currentName = () => offered().find(name => `#${name}` === location.hash) ?? 'routers';
const currentView = () => views[currentName()];
const locked = view => view.needs?.includes('reader') && !app.session.reader;

function render() {
  const view = currentView(), { done, error } = loads.get(view) ?? {}, ready = !locked(view) && (done || !view.load);
  renderHeader();
  show(byId('tabs'), ...offered().map(name => el('a', {
    key: name, href: `#${name}`, 'aria-current': name === currentName() && 'page',
  }, views[name].title)));
  show(byId('panel'), el('div', { key: view.title, class: 'stack' },
    locked(view) && loginFirst(app, `see ${view.title.toLowerCase()}`),
    !locked(view) && (error ? el('p', { class: 'error' }, `${error}.`) : !ready && note('Loading…')),
    ready && view.render(app)));
  map?.draw(placed, arrangement.positions, arrangement.metresPerUnit, (ready && view.marks?.(app)) || {});
}

function renderHeader() {
  const all = [...app.mesh.routers.values()], { source, admin } = app.session;
  const details = [
    !source && `${all.filter(r => r.sdn).length} with SDN`,
    count(all.filter(r => r.gateway).length, 'gateway'), count(app.mesh.links.size, 'link'), source && `read from ${source}`,
  ].filter(Boolean).map(text => ` · ${text}`);
  if (all.length > 0) show(byId('summary'), el('span', {}, count(all.length, 'router')), el('span', { class: 'wide' }, details));
  const toggle = byId('session');
  toggle.hidden = Boolean(source);
  toggle.textContent = admin ? 'Log out' : 'Log in';
  toggle.onclick = admin ? () => logOut().then(refresh) : app.logIn;
}

// loadView lets one load of a view run at a time. An urgent one follows it.
async function loadView(view, urgent) {
  if (!view.load || locked(view)) return;
  const load = loads.get(view) ?? {};
  loads.set(view, load);
  load.again ||= load.busy && urgent;
  if (load.busy) return;
  load.busy = true;
  do {
    try {
      load.again = false;
      await view.load(app);
      Object.assign(load, { done: true, error: '' });
    } catch (failure) {
      load.error = failure.message;
    }
  } while (load.again);
  load.busy = false;
  render();
}

function pickOnMap(pick) {
  if (!pick && currentView() !== routers) return;
  routers.pick(pick);
  location.hash = '#routers';
  render();
  byId('panel').scrollTop = 0;
}

let meshTurn = Promise.resolve();

// refreshMesh takes turns with itself, so that positions always belong to the mesh that is drawn.
function refreshMesh() {
  meshTurn = meshTurn.then(async () => {
    const mesh = meshOf(await get('v1/topology'));
    const moved = await arrangement.update(mesh) || !map;
    placed = app.mesh = mesh;
    map ??= new MeshMap(mesh.routers.size, pickOnMap);
    render();
    if (moved) map.fit();
  }).then(() => report(), report);
  return meshTurn;
}

function report(failure) {
  const banner = byId('trouble');
  const text = failure ? `${failure.message}. ${placed ? 'The map shows what was last known.' : 'Still trying.'}` : '';
  banner.hidden = !failure;
  if (banner.textContent !== text) banner.textContent = text;
}

async function refresh() {
  try {
    app.session = await get('session');
  } catch (failure) {
    report(failure);
    return;
  }
  if (!placed) render();
  loadView(currentView());
  await refreshMesh();
}

async function poll() {
  if (!document.hidden || !placed) await refresh();
  setTimeout(poll, basePause + pausePerRouter * app.mesh.routers.size);
}

followTheme(() => map?.restyle());
const narrow = matchMedia('(max-width: 56rem)');
narrow.onchange = () => { byId('legend').open = !narrow.matches; };
narrow.onchange();
window.onhashchange = () => {
  render();
  byId('panel').scrollTop = 0;
  app.reload();
};
poll();
