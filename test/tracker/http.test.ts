import { Readable } from 'node:stream';
import nock from 'nock';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { type TrackerOptions, trackAddresses } from '../../lib/index.js';
import { HOME, NEW, OTHER } from './scene.js';

const SITE = 'https://ip.example.org';

beforeAll(() => nock.disableNetConnect());
afterEach(() => {
  nock.abortPendingRequests();
  nock.cleanAll();
});
afterAll(() => nock.restore());

function track(options: TrackerOptions = {}) {
  const defaults = { http: [SITE], family: 'IPv4', timeout: 30_000 } as const;
  return trackAddresses({ ...defaults, gateway: false, interfaces: false, ...options });
}

/** The address, or the failure's code and message. */
async function outcome(options: TrackerOptions = {}) {
  const tracker = track(options);
  let failure = '';
  tracker.on('failure', ({ code, message }) => {
    failure = `${code} ${message}`;
  });
  await tracker.ready;
  await tracker.close();
  return tracker.best() ?? failure;
}

test.each([HOME, `${HOME}\n`, `\ufeff ${HOME}\r\n`, `::ffff:${HOME}`])('reads %j', async (body) => {
  nock(SITE).get('/').reply(200, body, { 'Content-Type': 'text/html' });
  expect(await outcome()).toBe(HOME);
});

test.each([
  ['<!DOCTYPE html><p>Sign in at 203.0.113.1</p>', /BAD_RESPONSE .* web page. A captive portal/],
  [`\n<html>${' '.repeat(9000)}</html>`, /returned a web page/],
  ['', /returned "", which is no host's IP address/],
  ['0.0.0.0', /no host's IP address/],
  [`${HOME}\n${OTHER}`, /\\x0a/],
  [`${HOME}; reboot`, /no host's IP address/],
  ['2001:db8::1%x', /no host's IP address/],
  ['2001:db8::1', /not an IPv4 address/],
  ['10.0.0.1', /NO_PUBLIC_ADDRESS .* a private address/],
])('refuses a body, case %#', async (body, message) => {
  nock(SITE).get('/').reply(200, body);
  expect(await outcome()).toMatch(message);
});

test('stops reading an endless body', async () => {
  let size = 0;
  const endless = new Readable({
    read() {
      size += 512;
      setImmediate(() => this.push(size < 2 ** 24 ? '1'.repeat(512) : null));
    },
  });
  nock(SITE).get('/').reply(200, endless);
  expect(await outcome()).toMatch(/returned over 1024 bytes/);
  endless.destroy();
  expect(size).toBeLessThan(2 ** 24);
});

test('gives up on an answer that is late, or that never ends', async () => {
  nock(SITE).get('/').delay(60_000).reply(200, HOME);
  expect(await outcome({ timeout: 50 })).toBe(`TIMEOUT no answer from ${SITE}/ in 50ms.`);

  const stalled = new Readable({ read() {} });
  stalled.push(HOME);
  nock(SITE).get('/').reply(200, stalled);
  expect(await outcome({ timeout: 50 })).toMatch(/^TIMEOUT/);
});

test('follows redirects on the same site', async () => {
  nock('http://ip.example.org').get('/').reply(301, '', { Location: 'https://www.ip.example.org' });
  const www = nock('https://www.ip.example.org');
  www.get('/').reply(302, '', { Location: '/plain' }).get('/plain').reply(200, HOME);
  expect(await outcome({ http: ['http://ip.example.org'] })).toBe(HOME);
});

test.each([
  ['https://portal.example.net/login', /redirects to https:\/\/portal.example.net\/login/],
  ['http://ip.example.org/', /which is not followed/],
  ['ftp://ip.example.org/', /which is not followed/],
  ['https://[', /which is not followed/],
  ['/', /redirects more than 3 times/],
])('does not follow a redirect to %s', async (location, message) => {
  nock(SITE).persist().get('/').reply(302, '', { Location: location });
  expect(await outcome()).toMatch(message);
});

test('names a failure without the secrets in the URL', async () => {
  nock(SITE).get('/').query(true).basicAuth({ user: 'me', pass: 'secret' }).reply(503, HOME);
  const http = ['https://me:secret@ip.example.org/?token=secret'];
  expect(await outcome({ http })).toBe(
    `BAD_RESPONSE ${SITE}/ answered with status 503. Check the URL.`,
  );

  nock(SITE)
    .get('/')
    .replyWithError(Object.assign(new Error('reset'), { code: 'ECONNRESET' }));
  expect(await outcome()).toBe(`SOCKET_FAILED the request to ${SITE}/ failed (ECONNRESET).`);
});

test('follows a change, and outlasts a failure', async () => {
  nock(SITE).get('/').reply(200, HOME).get('/').reply(500);
  nock(SITE).persist().get('/').reply(200, NEW);
  const tracker = track({ interval: 20 });
  const changes: unknown[] = [];
  await new Promise((resolve) =>
    tracker.on('change', (best) => changes.push(best) === 2 && resolve(best)),
  );
  await tracker.close();
  expect(changes).toEqual([HOME, NEW]);
  expect(tracker.addresses).toMatchObject([{ address: NEW, source: 'http', port: undefined }]);
});
