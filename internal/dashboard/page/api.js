// Calls to the server that the page came from.

const patience = 45_000;

// A browser may forbid storage. The login then lasts until the page is loaded again.
export function stored(storage, key, value) {
  try {
    if (value !== undefined) window[storage].setItem(key, value);
    return window[storage].getItem(key);
  } catch {
    return value;
  }
}

let token = stored('sessionStorage', 'token');

export function setToken(value) {
  token = stored('sessionStorage', 'token', value);
}

// call throws an Error whose message is fit to show.
export async function call(method, path, body) {
  let response, answer;
  try {
    response = await fetch(`ui/${path}`, {
      method,
      headers: { ...(token && { Authorization: `Bearer ${token}` }), ...(body && { 'Content-Type': 'application/json' }) },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(patience),
    });
    answer = await response.json();
  } catch {
    throw new Error(response ? `The server's answer cannot be read (status ${response.status})` : 'The server does not answer');
  }
  if (!response.ok) {
    const message = answer.error?.message ?? `status ${response.status}`;
    throw new Error(message.replace(/^[a-z]+ /, word => word[0].toUpperCase() + word.slice(1)));
  }
  return answer;
}

export const get = path => call('GET', path);
