import assert from 'node:assert/strict';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { glob } from '../../../plugins/asterisk/config/glob.js';
import { parseStatements } from '../../../plugins/asterisk/config/syntax.js';
import { AmiReader } from '../../../plugins/asterisk/control/ami-protocol.js';
import { planExternalAddress } from '../../../plugins/asterisk/index.js';
import {
  asRefusal,
  assertPrintable,
  LINES,
  PUNCTUATION,
  REFUSED,
  type Target,
  textFormat,
} from '../target.js';

const CONFIG = textFormat(
  LINES,
  `;-- --; ;--- \\; (!) (+) (base) (+type=transport) => += #include #tryinclude #exec *.conf
  local_net endpoint media_address allow_reload more.conf pjsip.conf pjsip_stunmux.conf [general] [udp] type transport bind [::] flow tls`,
);

const PJSIP = `; transports
[base](!)
type=transport
protocol => udp ; usual
[udp](base)
bind=0.0.0.0:5060
;-- retired
[old] --;
[udp](+)
local_net+=10.0.0.0/8
#include "more.conf"
[a\\;b]
type=transport
external_signaling_hostname=pbx.example.org
`;

const CHAN_SIP = `[general]
bindport=5070
externip=198.51.100.1:5080
tcpenable=yes
#tryinclude <m*.conf>
[alice]
type=friend`;

const statementsOf = (text: string) => JSON.stringify([...parseStatements(text)]);

const syntax: Target = {
  name: 'asterisk-syntax',
  share: 40,
  format: CONFIG,
  seeds: [PJSIP, CHAN_SIP],
  check(input, dice) {
    const text = input.toString('latin1');
    const statements = [...parseStatements(text)];
    const lines = statements.filter(({ kind }) => kind !== 'unclosed-comment');
    assert(!lines.some(({ line }, i) => line <= lines[i - 1]?.line), 'lines are out of order');

    // Asterisk counts a CR towards its longest line, and skips only one BOM.
    if (text.length < 8000 && !text.startsWith('\xef\xbb\xbf')) {
      const saved = dice.pick([`\xef\xbb\xbf${text}`, text.replaceAll('\n', '\r\n'), `${text}\n`]);
      assert(statementsOf(saved) === JSON.stringify(statements), 'how the file is saved matters');
    }
    return [...new Set(statements.map(({ kind }) => kind))].join();
  },
};

const NAMES = ['a.conf', 'b.conf', '.hidden', 'pjsip.d'];

const includes: Target = {
  name: 'asterisk-glob',
  share: 10,
  format: textFormat(PUNCTUATION, '* ? [a-z] [!a] []] {a,b} {,} \\* / .conf'),
  seeds: ['pjsip.d/*.conf', '{a,b}.con?', '[!b-z]*/[a].c\\onf'],
  async check(input) {
    let listings = 0;
    const list = async () => (listings++ < 100 ? NAMES : []);
    const paths = await glob(input.toString(), '/etc', list).catch(asRefusal);
    if (paths instanceof Error) return REFUSED;
    const isHidden = paths.some((path) => path.includes('/.hidden'));
    assert(!isHidden || /(?:^|[/{},])\./.test(`${input}`), 'a wildcard matches a hidden file');
    return String(Math.min(paths.length, 20));
  },
};

async function checkPlan(directory: string) {
  const planFor = (address: string) => planExternalAddress({ directory, address });
  const plan = await planFor('203.0.113.7').catch(asRefusal);
  if (plan instanceof Error) return `${REFUSED}: ${plan.message.slice(-20)}`;
  for (const warning of plan.warnings) assertPrintable(warning);
  for (const { action, path, content } of plan.changes) {
    assert(action === 'append' || /_stunmux\w*\.conf$/.test(path), "the admin's file is replaced");
    writeFileSync(path, content, { flag: action === 'append' ? 'a' : 'w' });
  }
  const again = await planFor('203.0.113.7');
  assert(again.changes.length === 0, 'a second run changes the files again');
  assert.deepEqual(again.targets, plan.targets, 'a second run finds other transports');
  return `${plan.targets.length} ${plan.changes.length} ${plan.warnings[0]?.slice(-20)}`;
}

const plan: Target = {
  name: 'asterisk-plan',
  share: 0.5,
  format: CONFIG,
  seeds: [PJSIP, CHAN_SIP],
  async check(input) {
    const directory = mkdtempSync(join(tmpdir(), 'fuzz-'));
    // Without a slash, no include can lead out of the folder.
    const text = input.toString('latin1').replaceAll('/', '_');
    try {
      const name = text.includes('[general]') ? 'sip.conf' : 'pjsip.conf';
      writeFileSync(join(directory, name), text, 'latin1');
      writeFileSync(join(directory, 'more.conf'), '[more]\ntype=transport\nbind=0.0.0.0:5080\n');
      return await checkPlan(directory);
    } finally {
      rmSync(directory, { recursive: true });
    }
  },
};

const ami: Target = {
  name: 'asterisk-ami',
  share: 10,
  format: textFormat(LINES, 'Response: Event: Output: ActionID: Success : \u00fc'),
  seeds: [
    'Asterisk Call Manager/11.0.0\r\nEvent: FullyBooted\r\n\r\nResponse: Success\r\nOutput: a : b\r\nOutput: \r\n\r\n',
  ],
  check(input) {
    const whole = new AmiReader().push(input);
    const reader = new AmiReader();
    const cut = [...input].flatMap((byte) => reader.push(Buffer.of(byte)));
    assert.deepEqual(cut, whole, 'how TCP cuts the bytes matters');
    return String(Math.min(whole.length, 20));
  },
};

export const ASTERISK_TARGETS = [syntax, includes, plan, ami];
