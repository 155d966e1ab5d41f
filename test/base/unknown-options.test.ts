import { createSocket } from 'node:dgram';
import { expect, onTestFinished, test, vi } from 'vitest';
import { attach, createServer, trackAddresses } from '../../lib/index.js';

const STARTS = {
  attach: (options) => {
    const socket = createSocket('udp4');
    attach(socket, options);
    return socket;
  },
  createServer: (options) => createServer({ address: '127.0.0.1', port: 0, ...options }),
  trackAddresses: (options) => trackAddresses({ gateway: false, interfaces: false, ...options }),
};

test.each([
  ['attach', 'getpassword', 'getPassword'],
  ['createServer', 'getpassword', 'getPassword'],
  ['trackAddresses', 'server', 'servers'],
])('%s warns of %s, in the log or else as Node does', async (name, typo, meant) => {
  const emitWarning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const logger = { debug() {}, info() {}, warn: vi.fn(), error() {} };
  for (const options of [{ logger, [typo]: 'x' }, { [typo]: 'x' }, {}]) {
    const started = await STARTS[name](options);
    onTestFinished(() => void started.close());
  }
  const message = `ignoring the unknown option "${typo}". Use ${meant}.`;
  expect(logger.warn.mock.calls).toEqual([[{ option: typo }, message]]);
  expect(emitWarning.mock.calls).toEqual([[message, 'StunmuxWarning']]);
});
