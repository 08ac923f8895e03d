// Numbers as people read them.

export function rate(bits) {
  const [size, unit] = [[1e9, 'Gbit/s'], [1e6, 'Mbit/s'], [1e3, 'kbit/s']].find(([size]) => bits >= size * 0.9995) ?? [1, 'bit/s'];
  return `${Number((bits / size).toPrecision(3))} ${unit}`;
}

export const count = (n, noun) => `${n.toLocaleString('en')} ${noun}${n === 1 ? '' : 's'}`;

export const percent = share => `${Math.round(share * 100)} %`;

// clock gives the day too, unless that is today.
export function clock(time, seconds = true) {
  const date = new Date(time);
  const day = date.toDateString() === new Date().toDateString() ? '' : `${date.getDate()} ${date.toLocaleString('en', { month: 'short' })} `;
  return day + date.toTimeString().slice(0, seconds ? 8 : 5);
}

export function flowName({ src, dst, proto, sport, dport }) {
  const end = (address, port) => (!port ? address : `${address.includes(':') ? `[${address}]` : address}:${port}`);
  return `${end(src, sport)} → ${end(dst, dport)}${proto === 17 ? ' UDP' : ''}`;
}
