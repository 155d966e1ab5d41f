import type { Finding, Severity } from '../../findings/finding.js';
import { packetsOf } from '../traffic/sip-event.js';
import type { Exchange } from '../traffic/stun-log.js';
import { counted, evidence, quoted } from '../wording.js';
import { type Context, finding } from './context.js';
import { type Period, usesIce } from './model/periods.js';

/** A few requests at once, or at the very end of a capture, prove nothing. */
const MIN_REQUESTS = 3;
const MIN_WAIT_MS = 1000;

function hasWaited({ requests, requestCount, lastRequestTime }: Exchange): boolean {
  return requestCount >= MIN_REQUESTS && lastRequestTime - (requests[0]?.time ?? 0) >= MIN_WAIT_MS;
}

/** For a call that lacks audio: whether all its connectivity checks failed. */
export function judgeIce(period: Period, { stun }: Context): Finding | undefined {
  const ufrags = [period.caller, period.callee].map(
    ({ description }) => description.iceUfrag ?? '',
  );
  const checks = usesIce(period) ? stun.iceChecks(ufrags) : undefined;
  return checks && judgeExchange(checks, 'fault');
}

/** For a call without audio: the relays that one of its sides could not get. */
export function judgeRelays(hosts: readonly string[], { stun }: Context): Finding[] {
  const own = hosts.flatMap((host) => stun.lastAllocationOf(host) ?? []);
  return own.flatMap((exchange) => judgeExchange(exchange, 'fault') ?? []);
}

/** None unless it failed. Without a call that suffers from it, that is only a warning. */
export function judgeExchange(exchange: Exchange, severity: Severity): Finding | undefined {
  const { kind, client, server, refusal, isAnswered, requestCount } = exchange;
  const isUnanswered = !isAnswered && hasWaited(exchange);
  if (exchange.hasSucceeded || !(isUnanswered || (refusal && kind !== 'binding'))) return undefined;
  exchange.isReported = true;
  const sent = counted(requestCount, kind === 'ice' ? 'check' : 'request');
  const proof = [
    evidence(
      `${sent}, and ${isAnswered ? 'no success' : 'no response in the capture'}.`,
      ...packetsOf(exchange.requests),
    ),
    refusal && evidence(`The answer is ${refusal.code} ${quoted(refusal.reason)}.`, refusal.packet),
  ];
  if (kind === 'binding') {
    const message = `The STUN server ${server} does not answer ${client}, which then cannot learn its public address.`;
    return finding('stun-unanswered', severity, message, proof);
  }
  if (kind === 'ice') {
    const message = `None of ICE's connectivity checks from ${client} and its peer succeeded.`;
    return finding('ice-failed', severity, message, proof);
  }
  const why = refusal?.code === 401 ? 'refuses the user name or secret of' : 'refuses a relay to';
  const message = `The TURN server ${server} ${refusal ? why : 'does not answer'} ${client}.`;
  return finding('turn-failed', severity, message, proof);
}
