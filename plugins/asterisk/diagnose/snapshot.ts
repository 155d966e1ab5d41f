import { problemOf } from '../../../lib/base/option-error.js';
import type { Finding } from '../../../lib/findings/finding.js';
import { StunmuxError } from '../../../lib/index.js';
import { type RemoteOptions, withRemote } from '../control/remote.js';
import { asWord, field, fields, isNotFound, isNotLoaded, type Remote } from '../control/replies.js';
import { finding, inWords } from '../findings/finding.js';
import type { RtpRange } from '../findings/forwarding.js';
import { natModuleFindings } from '../findings/nat-module.js';
import { nameOf, type PjsipObject } from '../findings/objects.js';

/** PJSIP's settings, from the files or from the running Asterisk. */
export interface Snapshot {
  readonly transports: readonly PjsipObject[];
  readonly endpoints: readonly PjsipObject[];
  readonly range: RtpRange | undefined;
  readonly isRunning: boolean;
  /** Of the NAT module, and of what could not be read. */
  readonly findings: readonly Finding[];
}

const TRANSPORT_ROW = /^Transport: {2}(?!<)(.*\S) +\w+ +\d+ +\d+ +\S+$/gm;
const ENDPOINT_ROW = /^ Endpoint: {2}(?!<)([^/\n]+?)(?:\/| {2})/gm;
/** Each object costs a command. */
const MAX_OBJECTS = 100;

/** What the running Asterisk holds. If it cannot be asked, the files, with a finding that says so. */
export async function takeSnapshot(
  directory: string,
  files: Snapshot,
  options: RemoteOptions,
): Promise<Snapshot> {
  try {
    return await withRemote(directory, options, (remote) => readRunning(files, remote));
  } catch (error) {
    if (!(error instanceof StunmuxError) || error.code === 'ABORTED') throw error;
    const untested = finding('untested', 'warning', {
      message: `Only the files were checked, and not the running Asterisk or its NAT module: ${problemOf(error)}`,
      fix: 'Run this while Asterisk runs, as root with "asterisk" on PATH, or with --ami.',
    });
    return { ...files, findings: [untested] };
  }
}

async function readRunning(files: Snapshot, remote: Remote): Promise<Snapshot> {
  const list = await remote('pjsip show transports');
  if (list === undefined || isNotLoaded(list)) {
    const why = list ? 'it has not loaded res_pjsip.' : 'it is not running.';
    throw new StunmuxError('COMMAND_FAILED', why);
  }
  const transports = await show(
    'transport',
    namesIn(list, TRANSPORT_ROW),
    files.transports,
    remote,
  );
  const unloaded = files.transports.filter(({ name }) => !transports.some((t) => t.name === name));
  const findings = await natModuleFindings(remote);
  if (unloaded.length > 0) {
    findings.push(
      finding('untested', 'warning', {
        message: `Asterisk has not loaded transport ${inWords(unloaded.map(nameOf))}.`,
        fix: 'Its log says why, such as a bad certificate or a port in use.',
      }),
    );
  }
  const range = (await readRange(remote)) ?? files.range;
  const endpoints = await readEndpoints(files.endpoints, remote, findings);
  return { transports, endpoints, range, isRunning: true, findings };
}

/** The running Asterisk also has those from a database or from the wizard. */
async function readEndpoints(
  inFiles: readonly PjsipObject[],
  remote: Remote,
  findings: Finding[],
): Promise<readonly PjsipObject[]> {
  const isLarge = inFiles.length > MAX_OBJECTS;
  const names = isLarge ? [] : namesIn(await remote('pjsip list endpoints'), ENDPOINT_ROW);
  if (isLarge || names.length > MAX_OBJECTS) {
    const which = isLarge ? 'they were checked in the files only' : 'the rest were not checked';
    findings.push(
      finding('untested', 'note', {
        message: `There are over ${MAX_OBJECTS} endpoints, so ${which}.`,
        fix: '"pjsip show endpoint NAME" shows what Asterisk holds for one.',
      }),
    );
  }
  return names.length > 0 ? show('endpoint', names, inFiles, remote) : inFiles;
}

function namesIn(list: string | undefined, row: RegExp): string[] {
  return [...(list ?? '').matchAll(row)].map(([, name = '']) => name);
}

async function show(
  type: 'transport' | 'endpoint',
  names: readonly string[],
  inFiles: readonly PjsipObject[],
  remote: Remote,
): Promise<PjsipObject[]> {
  const objects: PjsipObject[] = [];
  for (const name of names.slice(0, MAX_OBJECTS)) {
    const reply = await remote(`pjsip show ${type} ${asWord(name)}`);
    if (reply === undefined || isNotFound(reply)) continue;
    // The summary above the table has rows such as `Transport:` too.
    const table = reply.slice(Math.max(reply.indexOf('ParameterName'), 0));
    const place = inFiles.find((object) => object.name === name)?.place;
    objects.push({ name, place, values: (key) => fields(table, key) });
  }
  return objects;
}

async function readRange(remote: Remote): Promise<RtpRange | undefined> {
  const reply = (await remote('rtp show settings')) ?? '';
  const [start, end] = [Number(field(reply, 'port start')), Number(field(reply, 'port end'))];
  return start > 0 && start < end && end <= 65_535 ? { start, end } : undefined;
}
