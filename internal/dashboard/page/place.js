// Where routers go on the map. Positions are Maps from a router's id to {x, y}.

import { across } from './mesh.js';

// hop is the length of a typical link, in the map's units.
export const hop = 100;

const metresPerDegree = 111_195;
const goldenAngle = 2.39996;

export const median = values => values.sort((a, b) => a - b)[values.length >> 1];

const mean = points => ({
  x: points.reduce((sum, p) => sum + p.x, 0) / points.length,
  y: points.reduce((sum, p) => sum + p.y, 0) / points.length,
});

// beside returns the nth place of a spiral.
function beside({ x, y }, n, distance) {
  return { x: x + distance * Math.cos(n * goldenAngle), y: y + distance * Math.sin(n * goldenAngle) };
}

// byLayout takes the server's layout, and turns its long side along the screen's.
export function byLayout(layout, wide) {
  const points = Object.entries(layout).map(([id, [x, y]]) => ({ id, x, y }));
  const centre = mean(points);
  let skew = 0, stretch = 0;
  for (const p of points) {
    const x = p.x - centre.x, y = p.y - centre.y;
    skew += 2 * x * y;
    stretch += x * x - y * y;
  }
  const angle = (wide ? 0 : Math.PI / 2) - Math.atan2(skew, stretch) / 2;
  const cos = hop * Math.cos(angle), sin = hop * Math.sin(angle);
  return new Map(points.map(({ id, x, y }) => [id, { x: x * cos - y * sin, y: x * sin + y * cos }]));
}

// projection is flat around the middle of the mesh, with north up.
export function projection(mesh) {
  const located = [...mesh.routers.values()].filter(r => r.location).map(r => r.location);
  const lat0 = median(located.map(l => l.lat)), lng0 = median(located.map(l => l.lng));
  const metres = ({ lat, lng }) => ({
    x: (((lng - lng0 + 540) % 360) - 180) * Math.cos(lat0 * Math.PI / 180) * metresPerDegree,
    y: (lat0 - lat) * metresPerDegree,
  });
  const lengths = [...mesh.links.values()].filter(l => l.a.location && l.b.location).map(l => {
    const a = metres(l.a.location), b = metres(l.b.location);
    return Math.hypot(a.x - b.x, a.y - b.y);
  });
  const unit = (median(lengths.filter(length => length > 10)) ?? 200) / hop;
  return { metresPerUnit: unit, project: location => ({ x: metres(location).x / unit, y: metres(location).y / unit }) };
}

// byCoordinates fans out the routers that share a roof.
export function byCoordinates(mesh, { project }) {
  const positions = new Map(), crowds = new Map();
  for (const { id, location } of mesh.routers.values()) {
    if (!location) continue;
    const spot = `${location.lat},${location.lng}`, n = crowds.get(spot) ?? 0;
    crowds.set(spot, n + 1);
    positions.set(id, beside(project(location), n, hop / 6 * Math.sqrt(n)));
  }
  return positions;
}

// complete puts each router that has no position near its neighbours, and moves no other.
export function complete(mesh, positions) {
  let waiting = [...mesh.routers.values()].filter(r => !positions.has(r.id)), n = positions.size;
  while (waiting.length > 0) {
    const left = waiting.filter(router => {
      const near = router.links.map(l => positions.get(across(l, router).id)).filter(Boolean);
      if (near.length > 0) positions.set(router.id, beside(mean(near), n++, near.length > 1 ? hop / 4 : hop * 0.7));
      return near.length === 0;
    });
    if (left.length === waiting.length) positions.set(left.pop().id, beside({ x: 0, y: 0 }, n, hop * Math.sqrt(n++) / 2)); // an island
    waiting = left;
  }
  return positions;
}
