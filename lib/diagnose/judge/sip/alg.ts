// Traces of a router that rewrites SIP.
import type { Evidence, Finding, Severity } from '../../../findings/finding.js';
import { isPrivate, isPublic } from '../../address.js';
import { type SipEvent, sameTransaction } from '../../traffic/sip-event.js';
import { evidence, quoted } from '../../wording.js';
import { finding } from '../context.js';

/** `severity` is for a trace that leaves no doubt. */
export function judgeAlg(events: readonly SipEvent[], severity: Severity): Finding | undefined {
  const sure = rewrittenVia(events) ?? wrongLength(events);
  if (sure) {
    const message = 'A SIP ALG on a router rewrites the messages, which often breaks calls.';
    return finding('sip-alg', severity, message, [sure]);
  }
  const likely = events.find(hasPrivateReceived);
  if (!likely) return undefined;
  const message =
    'A SIP ALG on the router seems to rewrite the messages, unless the peer is reached by a VPN or without NAT.';
  const text = `${likely.source.address} is outside, yet its response says that the request came from ${likely.received}.`;
  return finding('sip-alg', severity, message, [evidence(text, likely.packet)]);
}

/** Nothing but an ALG changes the address in a Via and keeps its branch. */
function rewrittenVia(events: readonly SipEvent[]): Evidence | undefined {
  for (const event of events) {
    const first = events.find(
      (other) => other.branch === event.branch && sameTransaction(other, event),
    );
    if (!event.branch || !first || first.sentBy === event.sentBy) continue;
    const [before, after] = [first.sentBy, event.sentBy].map((host) => quoted(host));
    return evidence(`The Via's ${before} has become ${after}.`, first.packet, event.packet);
  }
  return undefined;
}

/** An address of another length was written into the SDP. Some agents pad, or miscount a line end. */
function wrongLength(events: readonly SipEvent[]): Evidence | undefined {
  const event = events.find(
    ({ description, excessBytes }) => description && (excessBytes < 0 || excessBytes > 2),
  );
  if (!event) return undefined;
  const { excessBytes, packet } = event;
  const difference = `${Math.abs(excessBytes)} bytes ${excessBytes > 0 ? 'longer' : 'shorter'}`;
  return evidence(`The SDP is ${difference} than Content-Length says.`, packet);
}

/** Linux's ALG turns the public address back into the private one, wherever it finds it. */
function hasPrivateReceived({ status, received, source, destination }: SipEvent): boolean {
  return (
    !!status && received === destination.address && isPrivate(received) && isPublic(source.address)
  );
}
