// How the map looks. Shape and dashes say all that colour says.

// mapStyle takes the zoom, so that symbols keep their size on the screen, and a router's size in pixels.
export function mapStyle({ zoom, size, labels, loads }) {
  const css = getComputedStyle(document.documentElement);
  const colour = name => css.getPropertyValue(`--${name}`).trim();
  const px = n => n / zoom;
  const square = n => ({ width: px(n), height: px(n) });
  const thin = Math.min(Math.max(size / 11, 0.7), 2);
  const text = {
    color: colour('text'), 'font-family': 'system-ui, sans-serif', 'font-size': px(12.5),
    'text-outline-color': colour('ground'), 'text-outline-width': px(2.5),
  };
  const line = (name, width, ...dashes) => ({
    'line-color': colour(name), 'target-arrow-color': colour(name), width: px(width),
    ...(dashes.length > 0 && { 'line-style': 'dashed', 'line-dash-pattern': dashes.map(px) }),
  });
  const arc = height => ({ 'curve-style': 'unbundled-bezier', 'control-point-distances': px(height), 'control-point-weights': 0.5 });
  const rules = {
    core: { 'active-bg-opacity': 0, 'outside-texture-bg-opacity': 0 },
    node: {
      ...square(size * 0.85), ...text, 'background-color': colour('page'), 'border-color': colour('legacy'), 'border-width': px(thin),
      label: labels ? 'data(name)' : '', 'text-valign': 'bottom', 'text-margin-y': px(5),
      'text-max-width': px(130), 'text-wrap': 'ellipsis', 'overlay-opacity': 0,
    },
    'node.sdn': { ...square(size), shape: 'round-rectangle', 'background-color': colour('accent'), 'border-width': 0, 'z-index': 1 },
    'node.gateway': { ...square(Math.max(size * 1.35, 13)), shape: 'triangle', 'border-color': colour('gateway'), 'z-index': 2 },
    'node.gateway.sdn': { 'background-color': colour('gateway') },
    'node.controller': {
      ...square(Math.max(size, 16)), shape: 'star', 'background-color': colour('controller'), 'border-width': 0, label: '', 'z-index': 4,
    },
    'node.marked': {
      label: 'data(name)', 'font-weight': 'bold', 'z-index': 3,
      'underlay-color': colour('path'), 'underlay-opacity': 0.3, 'underlay-padding': px(7), 'underlay-shape': 'ellipse',
    },
    edge: { 'curve-style': 'haystack', 'haystack-radius': 0, ...line('good', thin), 'overlay-opacity': 0 },
    'edge.fair': line('fair', thin, 7, 4),
    'edge.poor': line('poor', thin, 2, 3),
    ...Object.fromEntries([1, 2, 3, 4].map(n => [`edge.load${n}`, { width: px(thin * (1 + n * 0.9)) }])),
    ...(loads && {
      'edge.loaded': {
        ...text, 'font-size': px(11), color: colour('muted'), label: 'data(load)',
        'text-background-color': colour('ground'), 'text-background-opacity': 1, 'text-background-padding': px(2),
      },
    }),
    'edge.marked': { 'underlay-color': colour('path'), 'underlay-opacity': 0.3, 'underlay-padding': px(6) },
    'edge.way': { 'target-arrow-shape': 'triangle', 'arrow-scale': Math.min(px(1.2), 1.2), events: 'no', 'z-index': 2 },
    'edge.path': { ...line('path', 3.5), ...arc(size * 1.5) },
    'edge.reply': { ...line('path', 1.5), ...arc(size * 1.5) },
    'edge.backup': { ...line('backup', 3, 8, 5), ...arc(size * 2.6) },
  };
  return Object.entries(rules).map(([selector, style]) => ({ selector, style }));
}
