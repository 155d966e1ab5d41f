// Answers every call. Argument: the folder of a built stunmux.
import { pathToFileURL } from 'node:url';

const { createPhone } = await import(
  pathToFileURL(`${process.argv[2]}/dist/plugins/sipjs/index.js`)
);
const phone = await createPhone({
  uri: 'sip:bob@127.0.0.1',
  localAddress: '127.0.0.1',
  gateway: false,
});
phone.on('call', (call) => call.answer());
console.log(`listening on ${phone.signalling.local.port}`);
