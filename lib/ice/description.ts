// ICE's attributes in SDP (RFC 8839).
import { parseAddress } from '../net/address.js';
import { type Endpoint, endpointOf, isPort, sameEndpoint, withoutZone } from '../net/endpoint.js';

export type CandidateType = 'host' | 'srflx' | 'prflx' | 'relay';

/** 1 carries RTP, and 2 carries RTCP where that has a port of its own. */
export type Component = 1 | 2;

/** A candidate as `a=candidate` gives it. */
export interface IceCandidate {
  readonly foundation: string;
  readonly component: Component;
  readonly priority: number;
  readonly endpoint: Endpoint;
  readonly type: CandidateType;
  /** Only for people who read the SDP. */
  readonly related?: Endpoint | undefined;
}

export interface IceCredentials {
  readonly ufrag: string;
  readonly password: string;
}

/** One side's ICE attributes for one stream. */
export interface IceDescription extends IceCredentials {
  readonly candidates: readonly IceCandidate[];
  /** Such as `ice2` and `trickle`. */
  readonly options: readonly string[];
  /** A lite agent only answers checks. */
  readonly isLite?: boolean | undefined;
  /** The least time between checks, in milliseconds. */
  readonly pacing?: number | undefined;
  /** The other side's ends of the nominated pairs, by component, in an offer after ICE completed. */
  readonly remoteCandidates?: readonly Endpoint[] | undefined;
  /** Says that the offer's address was none of its candidates, so that ICE is not used. */
  readonly mismatch?: boolean | undefined;
}

export const MAX_CANDIDATE_LINES = 256;
const MAX_LINE_LENGTH = 1024;
const TYPES: readonly string[] = ['host', 'srflx', 'prflx', 'relay'];
/** Wider than the RFC's alphabet, which some agents leave. A colon would end a ufrag in USERNAME. */
const UFRAG = /^[!-9;-~]{1,256}$/;
const PASSWORD = /^[!-~]{1,256}$/;

/** Reads the value of `a=candidate`. None for TCP, a host name or a line that is malformed. */
export function readCandidate(value: string): IceCandidate | undefined {
  const [foundation = '', component, transport, priority = '', host = '', port = '', typ, type] =
    value.trim().split(/\s+/, 8);
  const address = parseAddress(withoutZone(host));
  const kind = type?.toLowerCase() ?? '';
  const isValid =
    /^[!-~]{1,64}$/.test(foundation) &&
    (component === '1' || component === '2') &&
    transport?.toLowerCase() === 'udp' &&
    /^\d{1,10}$/.test(priority) &&
    Number(priority) < 2 ** 32 &&
    /^\d+$/.test(port) &&
    isPort(Number(port)) &&
    typ?.toLowerCase() === 'typ' &&
    TYPES.includes(kind);
  if (!isValid || !address) return undefined;
  return {
    foundation,
    component: Number(component) as Component,
    priority: Number(priority),
    endpoint: endpointOf({ address, port: Number(port) }),
    type: kind as CandidateType,
  };
}

function writeCandidate(candidate: IceCandidate): string {
  const { foundation, component, priority, endpoint, type, related } = candidate;
  const line = `${foundation} ${component} UDP ${priority} ${spell(endpoint)} typ ${type}`;
  if (type === 'host') return line;
  // The grammar demands the related endpoint, and §5.1 allows this in place of the true one.
  const hidden = { address: endpoint.family === 'IPv4' ? '0.0.0.0' : '::', port: 9 };
  const { address, port } = related ?? hidden;
  return `${line} raddr ${withoutZone(address)} rport ${port}`;
}

/**
 * Reads a session's attribute lines followed by one stream's, with or without `a=`. None if they
 * do not offer ICE. Never throws.
 */
export function readIce(lines: readonly string[]): IceDescription | undefined {
  const attributes = lines.flatMap((line) => {
    const match =
      line.length <= MAX_LINE_LENGTH && /^(?:a=)?([a-z-]+)(?::(.*))?$/i.exec(line.trim());
    return match ? [{ name: match[1]?.toLowerCase(), value: match[2]?.trim() ?? '' }] : [];
  });
  const all = (wanted: string): string[] =>
    attributes.filter(({ name }) => name === wanted).map(({ value }) => value);
  // A stream's own value overrides the session's.
  const ufrag = all('ice-ufrag').at(-1) ?? '';
  const password = all('ice-pwd').at(-1) ?? '';
  const mismatch = all('ice-mismatch').length > 0;
  if (!mismatch && !(UFRAG.test(ufrag) && PASSWORD.test(password))) return undefined;
  const candidates = all('candidate').slice(0, MAX_CANDIDATE_LINES);
  return {
    ufrag,
    password,
    candidates: candidates.flatMap((value) => readCandidate(value) ?? []),
    options: all('ice-options').flatMap((value) => value.split(/[\s,]+/)),
    isLite: all('ice-lite').length > 0,
    pacing: Number(/^\d{1,10}$/.exec(all('ice-pacing').at(-1) ?? '')?.[0]) || undefined,
    mismatch,
  };
}

/** A stream's attribute lines, without `a=`. */
export function writeIce(description: IceDescription): string[] {
  const { ufrag, password, options, candidates, remoteCandidates = [] } = description;
  const remote = remoteCandidates.map((endpoint, i) => `${i + 1} ${spell(endpoint)}`);
  return [
    `ice-ufrag:${ufrag}`,
    `ice-pwd:${password}`,
    ...(options.length > 0 ? [`ice-options:${options.join(' ')}`] : []),
    ...candidates.map((candidate) => `candidate:${writeCandidate(candidate)}`),
    ...(remote.length > 0 ? [`remote-candidates:${remote.join(' ')}`] : []),
  ];
}

/**
 * Whether the endpoint in `c=` and `m=` is none of the candidates (§4.2.5). Then something on the
 * way, such as a SIP ALG or a media proxy, has rewritten it, and ICE would go around that.
 */
export function isIceMismatch({ candidates }: IceDescription, rtp: Endpoint | undefined): boolean {
  // An agent that has only hidden candidates, or none yet, writes a placeholder.
  if (!rtp || rtp.port === 9 || rtp.address === '0.0.0.0' || rtp.address === '::') return false;
  return !candidates.some(
    ({ component, endpoint }) => component === 1 && sameEndpoint(endpoint, rtp),
  );
}

function spell({ address, port }: Endpoint): string {
  return `${withoutZone(address)} ${port}`;
}
