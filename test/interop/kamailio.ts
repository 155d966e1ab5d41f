import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { formatEndpoint } from '../../lib/index.js';
import { selfSigned } from '../support/certificate.js';
import { run } from '../support/program.js';
import type { Host, Lab } from './lab.js';

export interface KamailioOptions {
  /** Where it runs: `wan`, on NET.20, port 5060. */
  host?: Host;
  address?: string;
  port?: number;
  /** A domain that it serves besides its own address. */
  domain?: string;
  /** Also takes TCP on its port, and TLS on the next one. */
  streams?: boolean;
}

/** Every user name is accepted with this password. */
const PASSWORD = 'open-sesame';

const MODULES = 'kex corex tm tmx sl rr pv xlog maxfwd textops siputils usrloc registrar auth ctl';

/** No nathelper and no force_rport(): the phone must get every address right by itself. */
const ROUTING = `
request_route {
  if (!mf_process_maxfwd_header("10")) { sl_send_reply("483", "Too Many Hops"); exit; }
  if (is_method("CANCEL")) { if (t_check_trans()) t_relay(); exit; }
  if (!is_method("ACK")) {
    if (t_precheck_trans()) { t_check_trans(); exit; }
    t_check_trans();
  } else if ($rU == "busy") xlog("L_NOTICE", "busy acknowledged $ci $cs\\n");
  xlog("L_NOTICE", "request $rm from $si:$sp via $sel(via[1].host):$sel(via[1].port) contact $ct\\n");

  if (has_totag()) {
    if (loose_route() || (is_method("ACK") && t_check_trans())) t_relay();
    else if (!is_method("ACK")) sl_send_reply("404", "Not Here");
    exit;
  }
  if (is_method("OPTIONS") && uri == myself && $rU == $null) { sl_send_reply("200", "OK"); exit; }

  if (is_method("REGISTER") || from_uri == myself) {
    if (!pv_auth_check("$fd", "${PASSWORD}", "0", "1")) { auth_challenge("$fd", "1"); exit; }
    consume_credentials();
  }
  if (is_method("REGISTER")) {
    if (save("location")) xlog("L_NOTICE", "registered $tU from $si:$sp\\n");
    exit;
  }

  if ($rU == "busy") { t_newtran(); t_reply("486", "Busy Here"); exit; }

  remove_hf("Route");
  record_route();
  if (uri == myself && !lookup("location")) { sl_send_reply("404", "Not Found"); exit; }
  if (!t_relay()) sl_reply_error();
}`;

/**
 * Starts Kamailio as a registrar and record-routing proxy with digest authentication. A call to the
 * user `busy` gets a 486.
 */
export async function startKamailio(lab: Lab, options: KamailioOptions = {}) {
  const { host = 'wan', address = `${lab.net}.20`, port = 5060, domain, streams } = options;
  const endpoint = formatEndpoint({ address, port });
  const dir = mkdtempSync(join(lab.dir, 'kamailio-'));
  const control = `unix:${join(dir, 'ctl')}`;
  const { cert, key } = selfSigned(streams ? address : undefined);
  const pem = join(dir, 'tls.pem');
  writeFileSync(pem, cert + key);
  const streamSettings = [
    'enable_tls=yes',
    'tcp_children=1',
    `listen=tcp:${endpoint}`,
    `listen=tls:${formatEndpoint({ address, port: port + 1 })}`,
    'loadmodule "tls.so"',
    'modparam("tls", "tls_method", "TLSv1.2+")',
    ...['certificate', 'private_key'].map((name) => `modparam("tls", "${name}", "${pem}")`),
  ];
  const config = [
    '#!KAMAILIO',
    'debug=1',
    'children=1',
    'auto_aliases=no',
    'dns=no',
    'rev_dns=no',
    `listen=udp:${endpoint}`,
    ...(streams ? streamSettings : ['disable_tcp=yes']),
    domain ? `alias="${domain}"` : '',
    ...MODULES.split(' ').map((name) => `loadmodule "${name}.so"`),
    `modparam("ctl", "binrpc", "${control}")`,
    'modparam("registrar", "min_expires", 1)',
    // RFC 3261's timer D. After its default of 5 s, a repeated 486 would get no more ACKs.
    'modparam("tm", "wt_timer", 32000)',
    ROUTING,
  ];
  const file = join(dir, 'kamailio.cfg');
  writeFileSync(file, `${config.join('\n')}\n`);
  const program = lab.spawn(host, ['kamailio', '-f', file, '-Y', dir, '-w', dir, '-DD', '-E']);
  await Promise.race([
    lab.waitForUdp(host, endpoint),
    program.exited.then(({ stderr }) => Promise.reject(new Error(`Kamailio ended:\n${stderr}`))),
  ]);

  return {
    /** Logs `request METHOD from IP:PORT via HOST:PORT contact …` and `registered USER from …`. */
    program,
    address,
    /** `ADDRESS:PORT`. */
    endpoint,
    password: PASSWORD,
    /** The certificate of its TLS port, which is for its address. */
    ca: cert,
    /** How many REGISTER requests of a user it has accepted, removals included. */
    registrations: (user: string) => program.stderr.split(`registered ${user} from `).length - 1,
    /** The Contact URIs that it holds for a user. */
    async bindings(user: string) {
      const lookUp = ['kamcmd', '-s', control, 'ul.lookup', 'location', `s:${user}`];
      const { stdout, stderr } = await run(lookUp);
      if (!/Address:|AOR not found/.test(stdout)) throw new Error(`kamcmd: ${stdout}${stderr}`);
      return [...stdout.matchAll(/Address: (\S+)/g)].map(([, uri]) => uri);
    },
  };
}

export type Kamailio = Awaited<ReturnType<typeof startKamailio>>;
