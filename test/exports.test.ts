import { expect, test } from 'vitest';

// Programs rely on these. A name may be added, and none may ever go.
const PROMISED = {
  '../lib/index.js': `
    StunmuxError addressClass attach bindSocket checkNat checkPort connectControl createAdmin createServer decode
    describeMessage encode endpointOf findGateway formatDuration formatEndpoint formatReport
    isPublicAddress isStun listenForReversal locate lookupEndpoint lookupPublicAddress mapPort
    mappedEndpoint newTransactionId parseAddress parseHostPort printable readSdp requestReversal
    rewriteSdp sameEndpoint serveControl sourceAddress tapPackets trackAddresses verifyGateway verifyIntegrity`,
  '../lib/media/index.js': 'allocateRelay openMedia',
  '../lib/diagnose/index.js': 'diagnose formatDiagnosis formatDiagnosisPage',
  '../plugins/sipjs/index.js': 'CallError createPhone startSignalling',
  '../plugins/asterisk/index.js':
    'applyPlan inspectAsterisk natWarnings planExternalAddress staleWarnings',
};

test.each(Object.entries(PROMISED))(
  '%s exports what it promises, and no more',
  async (path, names) => {
    expect(Object.keys(await import(path)).sort()).toEqual(names.trim().split(/\s+/).sort());
  },
);
