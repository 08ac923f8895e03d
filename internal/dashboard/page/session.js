// The login, and the theme: what the header's buttons do.

import { call, setToken, stored } from './api.js';
import { byId } from './dom.js';

const dialog = byId('login'), form = dialog.querySelector('form'), error = form.querySelector('.error');

export function askForPassword(session, done) {
  // Behind a plain HTTP proxy, only the browser knows that the password would travel in the clear.
  const refusal = isSecureContext ? session.no_login : 'a password needs HTTPS';
  const submit = form.querySelector('[type=submit]');
  form.reset();
  form.elements.password.parentElement.hidden = submit.hidden = Boolean(refusal);
  error.textContent = refusal ? `You cannot log in: ${refusal}.` : '';
  form.elements.cancel.onclick = () => dialog.close();
  form.onsubmit = async event => {
    event.preventDefault();
    if (refusal) return;
    submit.disabled = true;
    try {
      setToken((await call('POST', 'session', { password: form.elements.password.value })).token);
      dialog.close();
      done();
    } catch (failure) {
      error.textContent = `${failure.message}.`;
    }
    submit.disabled = false;
    form.reset();
  };
  dialog.showModal();
}

export async function logOut() {
  await call('DELETE', 'session').catch(() => {}); // the token is forgotten all the same
  setToken('');
}

// followTheme takes the system's theme, unless the user has picked the other.
export function followTheme(onChange) {
  const system = matchMedia('(prefers-color-scheme: dark)'), toggle = byId('theme');
  const usual = () => (system.matches ? 'dark' : 'light');
  const apply = picked => {
    const theme = document.documentElement.dataset.theme = picked || usual();
    toggle.textContent = theme === 'dark' ? 'Light' : 'Dark';
    onChange();
  };
  toggle.onclick = () => {
    const other = document.documentElement.dataset.theme === 'dark' ? 'light' : 'dark';
    apply(stored('localStorage', 'theme', other === usual() ? '' : other));
  };
  system.onchange = () => apply(stored('localStorage', 'theme'));
  system.onchange();
}
