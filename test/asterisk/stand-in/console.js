import { appendFileSync, existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadSections } from './config.js';
import { register, showRegistrations, unregister } from './trunks.js';

const TRANSPORT_KEY = /^(?:external_|local_net)/;
const ENDPOINT_DEFAULTS = {
  direct_media: true,
  force_rport: true,
  rewrite_contact: false,
  rtp_symmetric: false,
};

const FAULTS = {
  ignored: () => "Module 'res_pjsip.so' reloaded successfully.\n",
  failed: (command) => `Command '${command}' failed.\n`,
  unknown: noSuchCommand,
  queued: () => 'Asterisk cannot reload a module yet; request queued\n',
  busy: () => 'A module reload request is already in progress; please be patient\n',
};

function noSuchCommand(command) {
  return `No such command '${command}' (type 'core show help ${command}' for other possible commands)\n`;
}

export function readState(home) {
  const path = join(home, 'state.json');
  return existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')) : undefined;
}

export function writeState(home, state) {
  const draft = join(home, `state.${process.pid}`);
  writeFileSync(draft, JSON.stringify(state));
  renameSync(draft, join(home, 'state.json'));
}

/** What a module holds after it has read its file: settings by section, with lists as arrays. */
export function loadModule(directory, module, onError) {
  if (module === 'res_pjsip') return loadObjects(directory, 'transport', onError);
  const general = loadSections(directory, 'sip.conf', onError).find((s) => s.name === 'general');
  return general ? { general: valuesOf(general.settings) } : {};
}

function loadObjects(directory, type, onError) {
  const loaded = {};
  for (const { name, template, settings } of loadSections(directory, 'pjsip.conf', onError)) {
    if (template || settings.find(([key]) => key.toLowerCase() === 'type')?.[1] !== type) continue;
    const values = valuesOf(settings);
    // Asterisk drops an object that has a key which its type does not know.
    const isBroken =
      type !== 'transport' && Object.keys(values).some((key) => TRANSPORT_KEY.test(key));
    if (!isBroken) loaded[name] ??= values;
  }
  return loaded;
}

/** Reads a module's files into the state. An object that no longer loads stays until a restart. */
export function load(state, module) {
  const skip = () => {};
  state.modules[module] = loadModule(state.directory, module, skip);
  if (module !== 'res_pjsip') return;
  for (const type of ['endpoint', 'identify', 'registration']) {
    state[type] = { ...state[type], ...loadObjects(state.directory, type, skip) };
  }
}

function valuesOf(settings) {
  const values = {};
  for (const [spelling, value] of settings) {
    const key = spelling.toLowerCase().replace('externip', 'externaddr');
    values[key] = /^local_?net$/.test(key) ? [...(values[key] ?? []), value] : value;
  }
  return values;
}

/** The reply to one command, or undefined when the stand-in is not running. */
export function answer(home, command) {
  appendFileSync(join(home, 'commands'), `${command}\n`);
  const state = readState(home);
  if (!state) return undefined;
  const { res_pjsip: transports, chan_sip: sip } = state.modules;

  if (command === 'module reload res_pjsip.so') {
    if (!transports) return "No such module 'res_pjsip.so'\n";
    return reload(home, state, 'res_pjsip', command) ?? FAULTS.ignored();
  }
  if (sip && command === 'sip reload') return reload(home, state, 'chan_sip', command) ?? '';
  if (sip && command === 'sip show settings') return showSettings(sip.general ?? {});
  return (transports && pjsipCommand(home, state, command)) ?? noSuchCommand(command);
}

function pjsipCommand(home, state, command) {
  const [, name] = /^pjsip show transport ((?:\\.|[^\s\\])+)$/.exec(command) ?? [];
  if (name) return showTransport(state.modules.res_pjsip, name.replace(/\\(.)/g, '$1'));
  const endpoint = state.endpoint[/^pjsip show endpoint (.*)/.exec(command)?.[1]];
  if (endpoint) return table(Object.entries({ ...ENDPOINT_DEFAULTS, ...endpoint }));
  switch (command) {
    case 'pjsip show transports':
      return list(state.modules.res_pjsip, 'Transport:  ', 'udp      0      0  0.0.0.0:5060');
    case 'pjsip list endpoints':
      return list(state.endpoint, ' Endpoint:  ', 'Not in use    0 of inf');
    case 'module show like res_pjsip_nat':
      return state.hasNatModule
        ? 'res_pjsip_nat.so               PJSIP NAT Support          0          Running     core\n1 modules loaded\n'
        : '0 modules loaded\n';
    case 'pjsip show registrations':
      return showRegistrations(state);
    case 'pjsip send unregister *all':
      unregister(state);
      writeState(home, state);
      return 'Unregister all queued\n';
    case 'pjsip send register *all':
      register(state);
      writeState(home, state);
      return 'Re-register all queued\n';
    case 'core show taskprocessors like pjsip/outreg/':
      return state.isProviderSilent
        ? 'pjsip/outreg/a-01\n1 taskprocessors\n'
        : '0 taskprocessors\n';
  }
}

/** Reloads, or else uses up the next fault and returns its reply. */
function reload(home, state, module, command) {
  const fault = state.faults.shift();
  if (!fault) load(state, module);
  writeState(home, state);
  return FAULTS[fault]?.(command);
}

function showTransport(transports, name) {
  if (!transports[name]) return `Unable to find object ${name}.\n\n`;
  const values = {
    external_media_address: '',
    external_signaling_address: '',
    ...transports[name],
  };
  const { local_net: networks = [''], ...single } = values;
  const inForce = networks.slice(networks.lastIndexOf('') + 1).map(withMask);
  const rows = [...Object.entries(single), ...inForce.map((network) => ['local_net', network])];
  return `\nTransport:  ${name}\n${table(rows)}`;
}

function table(rows) {
  const lines = rows.map(([key, value]) => ` ${key.padEnd(27)} : ${value}\n`);
  return `\n ParameterName               : ParameterValue\n${lines.sort().join('')}\n`;
}

function list(objects, label, columns) {
  return Object.keys(objects)
    .map((name) => `${label}${name}     ${columns}\n`)
    .join('');
}

function withMask(network) {
  const [address, length] = network.split('/');
  if (address.includes(':') || length?.includes('.')) return network;
  const mask = Buffer.alloc(4);
  mask.writeUInt32BE(2 ** 32 - 2 ** (32 - (length ?? 32)));
  return `${address}/${mask.join('.')}`;
}

function showSettings({ externaddr, externhost = '<none>' }) {
  const shown = externaddr?.replace(/^[^:]*$/, '$&:0') ?? '(null)';
  return `\nNetwork Settings:\n  Externhost:             ${externhost}\n  Externaddr:             ${shown}\n`;
}
