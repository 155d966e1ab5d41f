import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { Program, STUNMUX } from '../support/program.js';
import { serverForTest } from './clients.js';

export const LISTENING = /"msg":"listening"/;

/** A folder that goes when the test ends, with these files. Returns the way to name one in it. */
export function scratch(files: Record<string, string | Buffer> = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'serve-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return (name: string) => join(folder, name);
}

/** On an address that few other tests use, so that none takes the ports in the meantime. */
export async function freePorts(address: string) {
  const options = { mode: 'full', address, altAddress: '127.0.0.2' } as const;
  const { server, endpoints } = await serverForTest({ ...options, protocol: ['udp', 'tcp'] });
  await server.close();
  return endpoints.slice(0, 2);
}

/** `stunmux serve` over UDP and TCP, with its metrics and its control socket. */
export async function serveForTest(flags: string[], wrapper: string[] = []) {
  const [primary, http] = await freePorts('127.0.0.77');
  const control = scratch()('control');
  const line = [
    ...['--primaryinterface', primary.address, '--primaryport', `${primary.port}`],
    ...['--protocol', 'udp,tcp', ...flags],
  ];
  const admin = ['--metrics', `${http.address}:${http.port}`, '--control', control];
  const program = new Program([...wrapper, ...STUNMUX, 'serve', ...line, ...admin]);
  onTestFinished(async () => void (await program.stop()));
  await program.waitFor(LISTENING);

  const get = (path: string) => fetch(`http://${http.address}:${http.port}${path}`);
  const metrics = async () => {
    const samples = (await (await get('/metrics')).text()).matchAll(/^stunmux_(\w+) (\d+)$/gm);
    return Object.fromEntries([...samples].map(([, name, value]) => [name, Number(value)]));
  };
  return { program, line, primary, http, control, get, metrics };
}

/** Linux only. */
export function childrenOf({ child: { pid } }: Program) {
  const list = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8');
  return list.split(' ').filter(Boolean).map(Number);
}
