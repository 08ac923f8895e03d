// The topology, as the views need it.

// meshOf takes a NetJSON graph. It makes one link of the two directions, with the worse ETX.
export function meshOf({ nodes, links }) {
  const routers = new Map(nodes.map(({ id, label, properties }) => [id, { ...properties, id, name: label || id, links: [] }]));
  const pairs = new Map();
  for (const { source, target, cost, properties: p } of links) {
    const id = JSON.stringify([source, target].sort());
    if (pairs.has(id)) {
      pairs.get(id).etx = Math.max(pairs.get(id).etx, cost);
      continue;
    }
    const link = { id, a: routers.get(source), b: routers.get(target), etx: cost, forth: p?.load, back: p?.reverse_load };
    link.load = p ? link.forth + link.back : undefined;
    pairs.set(id, link);
    link.a.links.push(link);
    link.b.links.push(link);
  }
  const name = id => routers.get(id)?.name ?? id;
  // named puts names for the routers' addresses in a text.
  return { routers, links: pairs, name, named: text => text.replace(/[0-9a-f:.]+[0-9a-f]/g, name) };
}

export const across = (link, router) => (link.a === router ? link.b : link.a);

export const quality = link => (link.etx < 1.5 ? 'good' : link.etx < 3 ? 'fair' : 'poor');

export function kind(router) {
  return `${router.sdn ? 'SDN' : 'legacy'} ${router.gateway ? 'gateway' : 'router'}${router.controller ? ', controller' : ''}`;
}
