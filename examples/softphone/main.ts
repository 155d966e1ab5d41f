import { once } from 'node:events';
import { pino } from 'pino';
import {
  type ControlServer,
  createAdmin,
  formatEndpoint,
  printable,
  type StunmuxError,
  serveControl,
} from 'stunmux';
import { type Call, createPhone, type Phone } from 'stunmux/sipjs';
import { play, record } from './audio.js';
import { type Flags, parseFlags, USAGE } from './flags.js';
import { checkWritable, readWav, writeWav } from './wav.js';

const interrupted = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
// A reader that goes away, as `head` does, must not end the call.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

async function run(flags: Flags): Promise<void> {
  const samples = flags.play ? readWav(flags.play) : new Int16Array();
  if (flags.record !== undefined) checkWritable(flags.record);
  const logger = pino({ level: flags.verbose ? 'debug' : 'warn', base: null }, { write: show });
  const phone = await createPhone({
    uri: `${flags.user}@${flags.domain}`,
    registrar: flags.registrar,
    password: flags.password,
    stunServers: flags.stunServers,
    iceServers: flags.iceServers,
    gateway: flags.gateway,
    localAddress: flags.address,
    localPort: flags.port,
    keepAliveInterval: flags.keepAlive,
    transport: flags.transport,
    srtp: flags.srtp,
    logger,
  });
  void interrupted.then(() => phone.close());
  const admin = createAdmin({ logger, attachments: () => phone.attachments });
  let control: ControlServer | undefined;
  try {
    if (flags.control) control = await serveControl(flags.control, admin);
    if (flags.registrar) await phone.register();
    console.log(`advertised sip:${flags.user}@${formatEndpoint(phone.signalling.advertised)}`);
    const call = flags.call ? phone.dial(flags.call) : await incomingCall(phone);
    if (call) await talk(call, samples, flags);
  } finally {
    await Promise.all([phone.close(), control?.close(), admin.close()]);
  }
}

async function incomingCall(phone: Phone): Promise<Call | undefined> {
  console.log('waiting for a call');
  const [call] = await Promise.race([once(phone, 'call'), interrupted.then(() => [])]);
  if (call) console.log(`call from ${printable(call.from)}`);
  return call;
}

async function talk(call: Call, samples: Int16Array, flags: Flags): Promise<void> {
  const { media } = call;
  media.on('advertise', ({ rtp, rtcp, via }) => {
    const endpoints = `RTP ${formatEndpoint(rtp)}${rtcp ? `, RTCP ${formatEndpoint(rtcp)}` : ''}`;
    console.log(`advertised ${endpoints} (${via})`);
  });
  media.on('negotiate', () => {
    const encryption = media.encrypted ? ', encrypted' : '';
    console.log(`audio is ${media.direction}, ${media.codecs[0]?.name}${encryption}`);
  });
  media.on('dtmf', (key) => console.log(`the peer pressed ${key}`));
  const recording = flags.record ? record(media) : undefined;

  await (flags.call ? call.established : call.answer());
  console.log('connected');
  play(media, samples).catch(warnUnlessEnded);
  if (flags.keys) media.sendDtmf(flags.keys).catch(warnUnlessEnded);
  const limit = flags.duration && setTimeout(() => call.hangUp(), flags.duration);
  await call.ended;
  clearTimeout(limit);

  const { sent, received } = media.packets;
  const { inbound, roundTrip } = media.stats;
  console.log(`sent ${sent} RTP packets, received ${received}, lost ${inbound.lost}`);
  if (roundTrip !== undefined) {
    console.log(`jitter ${inbound.jitter.toFixed(1)} ms, round trip ${roundTrip.toFixed(1)} ms`);
  }
  if (flags.record && recording) writeWav(flags.record, recording());
}

function warnUnlessEnded({ code, message }: StunmuxError): void {
  if (code !== 'CLOSED') console.error(`softphone: ${message}`);
}

/** Warnings are sentences. The log and the packet trace keep all their fields. */
function show(line: string): void {
  const { level, msg, reason, error = reason } = JSON.parse(line);
  if (level < 40) process.stderr.write(line);
  else console.error(`softphone: ${msg}${error ? `: ${error}` : ''}`);
}

function fail(exitCode: number, message: string): void {
  console.error(`softphone: ${message}`);
  process.exitCode = exitCode;
}

const args = process.argv.slice(2);
try {
  if (args.includes('--help') || args.includes('-h')) console.log(USAGE);
  else await run(parseFlags(args)).catch((error: Error) => fail(1, error.message));
} catch (error) {
  fail(2, `${(error as Error).message}\n${USAGE}`);
}
