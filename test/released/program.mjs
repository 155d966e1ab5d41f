// A program for version 0.1.0, through its exports, flags, JSON and routes. It must go on passing
// as it is: never edit it to follow a change. It runs in a folder that has the package installed.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { createInterface } from 'node:readline';
import * as stunmux from 'stunmux';
import { applyPlan, planExternalAddress } from 'stunmux/asterisk';
import { createPhone } from 'stunmux/sipjs';

const LOOPBACK = '127.0.0.1';
const { bin } = JSON.parse(readFileSync('node_modules/stunmux/package.json', 'utf8'));
const BIN = `node_modules/stunmux/${bin.stunmux}`;

const full = { mode: 'full', address: LOOPBACK, altAddress: '127.0.0.2', port: 0, altPort: 0 };
const server = await stunmux.createServer(full);
const name = stunmux.formatEndpoint(server.endpoints[0]);
const bind = () => stunmux.bindSocket({ address: LOOPBACK, port: 0, family: 'IPv4' });

function command(...args) {
  return new Promise((resolve) => {
    execFile(process.execPath, [BIN, ...args], (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
  });
}

/** Later versions may add fields. */
function has(actual, expected) {
  const picked = Object.keys(expected).map((key) => [key, actual[key]]);
  assert.deepEqual(Object.fromEntries(picked), expected);
}

const steps = {
  codec() {
    const credentials = { password: 'secret' };
    const attributes = { username: 'them:us', priority: 7 };
    const transactionId = stunmux.newTransactionId();
    const message = { class: 'request', method: 'binding', transactionId, attributes };
    const packet = stunmux.encode(message, { credentials, fingerprint: true });
    assert.ok(stunmux.isStun(packet) && stunmux.verifyIntegrity(packet, credentials));
    has(stunmux.decode(packet).message.attributes, attributes);
    assert.equal(stunmux.decode(packet.subarray(0, 24)).ok, false);
  },

  "TURN's methods are numbers, and its attributes are unrecognized"() {
    const types = [0x0c, 0x0d, 0x12, 0x13, 0x16, 0x17, 0x18, 0x19, 0x1a, 0x22, 0x8000, 0x8001];
    const value = Buffer.from('0001a147e112a643', 'hex');
    const body = types.map(
      (type) => `${type.toString(16).padStart(4, '0')}0008${value.toString('hex')}`,
    );
    for (const method of [3, 4, 6, 7, 8, 9]) {
      const header = `010${method}00902112a442${'ab'.repeat(12)}`;
      const { message } = stunmux.decode(Buffer.from(header + body.join(''), 'hex'));
      has(message, { class: 'success', method, attributes: {} });
      assert.deepEqual(
        message.unrecognized.map((one) => [one.type, Buffer.from(one.value)]),
        types.map((type) => [type, value]),
      );
      assert.equal(stunmux.describeMessage(message).type, `Method 0x000${method} Response`);
    }
  },

  async 'attach, keep-alive, SDP and admin commands'() {
    const socket = await bind();
    const stun = stunmux.attach(socket);
    const { mapped } = await stun.request(name);
    assert.deepEqual(mapped, socket.address());
    const keepAlive = stun.keepAlive(name, { interval: 30_000 });
    assert.deepEqual(await once(keepAlive, 'change'), [mapped, undefined]);
    socket.send('media', mapped.port, LOOPBACK);
    assert.equal(String((await once(stun, 'message'))[0]), 'media');

    const offer = 'v=0\r\no=- 1 1 IN IP4 10.0.0.2\r\nc=IN IP4 10.0.0.2\r\nm=audio 4 RTP/AVP 0\r\n';
    const [audio] = stunmux.readSdp(stunmux.rewriteSdp(offer, mapped));
    has(audio, { kind: 'audio', address: LOOPBACK, port: mapped.port, direction: 'sendrecv' });

    const admin = stunmux.createAdmin({ attachments: [stun] });
    const control = await stunmux.serveControl('own.sock', admin);
    const client = await stunmux.connectControl('own.sock');
    const { text } = await client.execute('stun show status');
    assert.match(text, new RegExp(`OK +127.0.0.1 +${mapped.port}$`));
    client.close();
    await Promise.all([control.close(), admin.close()]);
    stun.detach();
    await assert.rejects(stun.request(name), { name: 'StunmuxError', code: 'CLOSED' });
    socket.close();
  },

  async 'look-ups, the check and the tracker'() {
    const servers = [name];
    await assert.rejects(stunmux.lookupPublicAddress({ servers }), { code: 'NO_PUBLIC_ADDRESS' });
    assert.deepEqual(await stunmux.lookupPublicAddress({ servers, allowPrivate: true }), {
      address: LOOPBACK,
      family: 'IPv4',
      servers,
    });
    const resolver = { services: async () => [], addresses: async () => ['192.0.2.1'] };
    const service = { service: '_sip._udp', defaultPort: 5060, resolver };
    assert.deepEqual(await stunmux.locate(stunmux.parseHostPort('Example.org'), service), [
      { address: '192.0.2.1', port: 5060, family: 'IPv4' },
    ]);
    has(await stunmux.checkNat({ servers }), { mapping: 'EIM', behindNat: false });

    const sources = { servers, manual: 'AUTO:5060', gateway: false, interfaces: false };
    const tracker = stunmux.trackAddresses({ ...sources, allowPrivate: true });
    assert.deepEqual(await once(tracker, 'change'), [LOOPBACK, undefined, 'IPv4']);
    has(tracker.addresses.at(-1), { address: LOOPBACK, port: 5060, source: 'manual' });
    has(tracker.servers[0], { host: LOOPBACK, status: 'OK', interval: 30_000 });
    await tracker.close();
  },

  async 'a call between two phones'() {
    const options = { localAddress: LOOPBACK, gateway: false };
    const ann = await createPhone({ ...options, uri: `sip:ann@${LOOPBACK}` });
    const bob = await createPhone({ ...options, uri: `sip:bob@${LOOPBACK}` });
    bob.on('call', (call) => {
      call.media.on('rtp', (packet) => call.media.send(packet));
      call.answer();
    });
    const call = ann.dial(`sip:bob@${stunmux.formatEndpoint(bob.signalling.local)}`);
    await call.established;
    assert.deepEqual(
      call.media.codecs.map((codec) => codec.name),
      ['PCMU', 'PCMA'],
    );
    has(call.media.advertised, { via: 'local' });
    const packet = Buffer.concat([
      Buffer.from('800000010000000000000007', 'hex'),
      Buffer.alloc(160),
    ]);
    const sending = setInterval(() => call.media.send(packet), 20);
    assert.deepEqual((await once(call.media, 'rtp'))[0], packet);
    clearInterval(sending);
    await call.hold();
    assert.equal(call.media.direction, 'sendonly');
    await call.hangUp();
    await Promise.all([call.ended, ann.close(), bob.close()]);
  },

  async "Asterisk's files"() {
    mkdirSync('asterisk');
    writeFileSync('asterisk/pjsip.conf', '[udp]\ntype=transport\nprotocol=udp\nbind=0.0.0.0\n');
    const options = { directory: 'asterisk', address: '198.51.100.1' };
    const plan = await planExternalAddress(options);
    await applyPlan(plan, { reload: false });
    assert.ok(
      plan.changes.some(({ content }) => /media_address=198.51.100.1/.test(Buffer.from(content))),
    );
    assert.deepEqual((await planExternalAddress(options)).changes, []);
  },

  async 'check, externip and addresses'() {
    const check = await command('check', '--json', '--family', '4', '--server', name);
    const report = JSON.parse(check.stdout);
    has(report, { nat_type: 'EIM', nat_type_legacy: 'cone', behind_nat: false, cgnat: false });
    has(report.webrtc_forecast, { direct_p2p: 'likely', turn_required: false });
    has(report.advice, { external_address: null, use_mapped_ports: false });
    has(report.probes[0], { server: name, mapped: report.public_endpoint });
    assert.deepEqual([check.code, report.warnings], [0, ['mapped_address_not_public']]);

    has(await command('externip', '--server', name), { code: 1, stdout: '' });
    has(await command('externip', '--server', name, '--timeout', '5'), { code: 2, stdout: '' });
    const exec = ['--exec', 'echo "got $STUNMUX_ADDRESS"', '--allow-private'];
    const ran = await command('externip', '--server', name, ...exec);
    has(ran, { code: 0, stdout: '127.0.0.1\n', stderr: 'got 127.0.0.1\n' });
    const web = createHttpServer((_, response) => response.end('198.51.100.7\n'));
    await once(web.listen(0, LOOPBACK), 'listening');
    const url = `http://${LOOPBACK}:${web.address().port}/`;
    has(await command('externip', '--http', url), { code: 0, stdout: '198.51.100.7\n' });
    web.close();

    const only = ['--no-gateway', '--no-interfaces', '--manual', '203.0.113.5:5060'];
    const listed = JSON.parse((await command('addresses', '--json', ...only)).stdout);
    has(listed, { event: 'add', address: '203.0.113.5', port: 5060, class: 'global' });
  },

  async 'serve, its routes and the console'() {
    // An address that nothing else uses, so that the port stays free.
    const address = '127.0.0.78';
    const spare = await stunmux.createServer({ address, port: 0, protocol: ['udp', 'tcp'] });
    const { port } = spare.endpoints[0];
    await spare.close();
    const own = ['--primaryinterface', address, '--primaryport', port, '--control', 'serve.sock'];
    const serve = spawn(process.execPath, [
      BIN,
      'serve',
      ...own,
      '--metrics',
      `${address}:${port}`,
    ]);
    process.once('exit', () => serve.kill());
    for await (const line of createInterface(serve.stderr)) {
      if (JSON.parse(line).msg === 'listening') break;
    }
    serve.stderr.resume();

    await stunmux.lookupEndpoint({ address, port });
    const get = (path) => fetch(`http://${address}:${port}${path}`);
    assert.match(await (await get('/metrics')).text(), /^stunmux_requests_total [1-9]/m);
    assert.equal((await get('/healthz')).status, 200);
    const reply = await command('console', '--control', 'serve.sock', '-x', 'stun set debug on');
    has(reply, { code: 0, stdout: 'STUN Debugging Enabled\n' });
    serve.kill();
    assert.deepEqual(await once(serve, 'exit'), [0, null]);
  },
};

for (const [title, step] of Object.entries(steps)) {
  await step();
  console.log(`ok: ${title}`);
}
await server.close();
console.log('passed');
// sip.js keeps the timers of finished transactions for 32 s.
process.exit(0);
