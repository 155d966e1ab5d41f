import { type Invitation, Inviter, type InviterOptions, UserAgent } from 'sip.js';
import { onTestFinished } from 'vitest';
import { formatEndpoint } from '../../../lib/index.js';
import type { SignallingOptions } from '../../../plugins/sipjs/signalling/index.js';
import { SipSignalling } from '../../../plugins/sipjs/signalling/signalling.js';
import { type Network, pass, settled } from './network.js';
import { noMedia } from './no-media.js';

export interface PhoneOptions extends Partial<SignallingOptions> {
  address?: string;
  onInvite?: (invitation: Invitation) => void;
}

/** Alice's signalling on a simulated network, with a record of what happens to it. */
export async function startPhone(network: Network, options: PhoneOptions = {}) {
  const rings: Invitation[] = [];
  const events: string[] = [];
  const warnings: string[] = [];
  const warn = (_fields: object, message: string) => void warnings.push(message);
  const onInvite = (invitation: Invitation) => {
    rings.push(invitation);
    options.onInvite?.(invitation);
  };
  const settings = {
    uri: 'sip:alice@example.org',
    password: 'secret',
    localPort: 5060,
    logger: { debug() {}, info() {}, warn, error: warn },
    ...options,
    userAgentOptions: {
      sessionDescriptionHandlerFactory: noMedia,
      delegate: { onInvite },
      ...options.userAgentOptions,
    },
  };
  const signalling = await settled(
    SipSignalling.start(settings, network.host(options.address).platform),
  );
  onTestFinished(() => settled(signalling.close()));
  signalling.on('change', (advertised) => events.push(`change ${formatEndpoint(advertised)}`));
  signalling.on('lost', ({ code }) => events.push(`lost ${code}`));

  /** Starts a call, and gives it the time that an answer takes without loss. */
  async function call(uri: string, options: InviterOptions = {}) {
    const target = UserAgent.makeURI(uri);
    if (!target) throw new Error(`bad URI ${uri}`);
    const session = new Inviter(signalling.userAgent, target, options);
    const rejections: (number | undefined)[] = [];
    await session.invite({
      requestDelegate: { onReject: ({ message }) => rejections.push(message.statusCode) },
    });
    await pass(100);
    return { session, rejections };
  }

  const register = () => settled(signalling.register());
  return { signalling, rings, events, warnings, call, register };
}
