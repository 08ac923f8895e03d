// Chooses between coordinates and a layout, and keeps routers where they are while the mesh changes.

import { get } from './api.js';
import { byId } from './dom.js';
import { byCoordinates, byLayout, complete, projection } from './place.js';

// Coordinates are used unasked if this share of the routers has them.
const enoughLocated = 0.3;
// A new layout is fetched once this share of the routers is not in the last.
const tooManyNew = 0.15;

export class Arrangement {
  positions = new Map();
  metresPerUnit;
  #geographic; // the user's choice, if any
  #basis; // the layout or projection in use
  #layout;

  constructor(onToggle) {
    const toggle = byId('geographic');
    toggle.onclick = () => {
      this.#geographic = toggle.getAttribute('aria-pressed') !== 'true';
      onToggle();
    };
  }

  // update gives every router a position, and reports whether all have moved.
  async update(mesh) {
    const routers = [...mesh.routers.values()], located = routers.filter(r => r.location).length;
    const geographic = located > 1 && (this.#geographic ?? located >= routers.length * enoughLocated);
    const before = this.#basis, toggle = byId('geographic');
    toggle.hidden = located < 2;
    toggle.title = `Place routers by their coordinates: ${located} of ${routers.length} have them`;
    toggle.setAttribute('aria-pressed', geographic);
    if (geographic) {
      if (!before?.project) this.#basis = projection(mesh);
      this.positions = byCoordinates(mesh, this.#basis);
    } else {
      await this.#fetchLayout(routers);
      this.#basis = this.#layout;
      if (this.#basis !== before) this.positions = byLayout(this.#layout ?? {}, byId('map').clientWidth >= byId('map').clientHeight);
    }
    this.metresPerUnit = geographic ? this.#basis.metresPerUnit : undefined;
    complete(mesh, this.positions);
    return this.#basis !== before;
  }

  async #fetchLayout(routers) {
    const strangers = layout => routers.filter(r => !Object.hasOwn(layout ?? {}, r.id)).length;
    if (strangers(this.#layout) <= routers.length * tooManyNew) return;
    // Without one, as for a router that has no link yet, routers are still placed by their neighbours.
    const layout = await get('layout').catch(() => undefined);
    if (strangers(layout) < strangers(this.#layout)) this.#layout = layout;
  }
}
