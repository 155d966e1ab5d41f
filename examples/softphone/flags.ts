import { parseArgs } from 'node:util';
import { parseHostPort } from 'stunmux';
import type { PhoneOptions } from 'stunmux/sipjs';

export const USAGE = `Usage: npm run softphone -- --stun HOST [--registrar HOST --user NAME --password WORD]
         (--call SIP-URI | --answer) [--play in.wav] [--record out.wav] [--duration 5s]

  --stun HOST       a STUN server; may be repeated; "off" shows what a NAT does to a call
  --turn URL        a relay, such as turn:HOST; set STUNMUX_TURN_USER and STUNMUX_TURN_SECRET
  --user NAME       NAME@DOMAIN registers at DOMAIN, unless --registrar names another host
  --play FILE       8 kHz mono 16-bit WAV to send; silence without it
  --record FILE     where to write what the peer sends
  --keys KEYS       keys to press once connected, such as 12#
  --srtp MODE       off, optional or required (off)
  --transport NAME  udp, tcp or tls, for SIP (by DNS, then UDP, then TCP)
  --duration TIME   hang up after this long; without it, the peer or Ctrl-C ends the call
  --address IP      the local address; on a host with several, the one that is called (any)
  --port PORT       the local SIP port (any free one; 5060 to --answer without a registrar)
  --gateway IP|off  the router to ask for port mappings (the default route's)
  --keep-alive TIME how often the NAT's mappings are refreshed
  --control PATH    a socket for "stunmux console"
  --verbose         log what happens`;

export interface Flags {
  stunServers: string[];
  iceServers: PhoneOptions['iceServers'];
  registrar: string | undefined;
  user: string;
  domain: string;
  password: string | undefined;
  /** Whom to call; nobody with --answer. */
  call: string | undefined;
  play: string | undefined;
  record: string | undefined;
  keys: string | undefined;
  srtp: PhoneOptions['srtp'];
  transport: PhoneOptions['transport'];
  duration: number | undefined;
  address: string | undefined;
  port: number | undefined;
  gateway: string | false | undefined;
  keepAlive: number | undefined;
  control: string | undefined;
  verbose: boolean;
}

export function parseFlags(args: string[]): Flags {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean', default: false }] as const;
  const { values } = parseArgs({
    args,
    options: {
      stun: { type: 'string', multiple: true },
      turn: { type: 'string', multiple: true },
      registrar: text,
      user: text,
      password: text,
      call: text,
      answer: flag,
      play: text,
      record: text,
      keys: text,
      srtp: text,
      transport: text,
      duration: text,
      address: text,
      port: text,
      gateway: text,
      'keep-alive': text,
      control: text,
      verbose: flag,
    },
  });
  const { stun = [], turn, password, call, answer, play, record, keys, control, verbose } = values;
  const account = accountOf(values.user, values.registrar);
  if (stun.length === 0 && !turn) throw new Error('name a STUN server with --stun.');
  if (answer === (call !== undefined)) throw new Error('give either --call or --answer.');
  const { registrar } = account;
  if (call && !registrar && !/[@:]/.test(call)) {
    throw new Error('without --registrar, --call needs a whole address, such as sip:bob@HOST.');
  }
  const port = values.port ?? (answer && !registrar ? '5060' : undefined);
  if (port !== undefined && !/^\d+$/.test(port)) throw new Error('--port needs a number.');
  if (keys && /[^\d*#a-d]/i.test(keys)) throw new Error('--keys needs 0-9, *, # or A-D.');
  return {
    ...{ ...account, password, call, play, record, keys, control, verbose },
    srtp: oneOf('--srtp', values.srtp, ['off', 'optional', 'required']),
    transport: oneOf('--transport', values.transport, ['udp', 'tcp', 'tls']),
    stunServers: stun.filter((server) => server !== 'off'),
    iceServers: turn && [relayAt(turn)],
    duration: milliseconds('--duration', values.duration),
    address: values.address,
    port: port === undefined ? undefined : Number(port),
    gateway: values.gateway === 'off' ? false : values.gateway,
    keepAlive: milliseconds('--keep-alive', values['keep-alive']),
  };
}

function oneOf<Word extends string>(
  flag: string,
  text: string | undefined,
  words: Word[],
): Word | undefined {
  const word = words.find((each) => each === text);
  if (word || text === undefined) return word;
  throw new Error(`${flag} needs ${words.slice(0, -1).join(', ')} or ${words.at(-1)}.`);
}

function relayAt(urls: string[]): { urls: string[]; username: string; credential: string } {
  const { STUNMUX_TURN_USER: username, STUNMUX_TURN_SECRET: credential } = process.env;
  if (username && credential) return { urls, username, credential };
  throw new Error('--turn needs STUNMUX_TURN_USER and STUNMUX_TURN_SECRET in the environment.');
}

type Account = Pick<Flags, 'user' | 'domain' | 'registrar'>;

function accountOf(name: string | undefined, host: string | undefined): Account {
  if (host && !name) throw new Error('--registrar needs --user.');
  const [, user, written] =
    /^(?:sip:)?([\w.!~*'()+-]+)(?:@(.+))?$/i.exec(name ?? 'softphone') ?? [];
  if (!user) throw new Error('--user needs a name such as bob, or bob@example.org.');
  const domain = hostIn('--user', written);
  const registrar = hostIn('--registrar', host) ?? domain;
  return { user, registrar, domain: domain ?? registrar ?? 'softphone.invalid' };
}

function hostIn(flag: string, text: string | undefined): string | undefined {
  const host = text?.trim().replace(/^sip:(?!\d+$)/i, '');
  try {
    if (host !== undefined) parseHostPort(host);
    return host;
  } catch (error) {
    throw new Error(`${flag}: ${(error as Error).message}`);
  }
}

function milliseconds(flag: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const [, amount, unit = ''] =
    /^(\d+(?:\.\d+)?) ?(ms|s|m|h)$/.exec(text.trim().toLowerCase()) ?? [];
  const time = Number(amount) * ({ ms: 1, s: 1000, m: 60_000, h: 3_600_000 }[unit] ?? 0);
  if (time >= 1 && time < 2 ** 31) return time;
  throw new Error(`${flag} needs a time such as 500ms, 5s or 2m.`);
}
