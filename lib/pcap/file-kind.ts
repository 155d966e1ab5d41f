import { isClassic } from './classic.js';
import { isPcapng } from './pcapng.js';

export function isCapture(start: Buffer): boolean {
  return isClassic(start) || isPcapng(start);
}

export function isGzip(start: Buffer): boolean {
  return start[0] === 0x1f && start[1] === 0x8b;
}

const RECORD = 'Record one with "tcpdump -i any -s 0 -w call.pcap".';
const UNPACK = 'Unpack it first.';
const CONVERT = 'Convert it with "editcap FILE call.pcapng".';
const COPY_AGAIN = 'Write or copy it again as binary, with "tcpdump -w FILE".';

/** By their first bytes in hex. */
const SIGNATURES: readonly [RegExp, string, string][] = [
  [/^504b0304/, 'a ZIP archive', UNPACK],
  [/^377abcaf/, 'a 7-Zip archive', UNPACK],
  [/^52617221/, 'a RAR archive', UNPACK],
  [/^.{514}7573746172/, 'a tar archive', UNPACK],
  [/^1f8b/, 'compressed with gzip twice', UNPACK],
  [/^425a68/, 'compressed with bzip2', UNPACK],
  [/^fd377a58/, 'compressed with xz', UNPACK],
  [/^28b52ffd/, 'compressed with zstd', UNPACK],
  [/^04224d18/, 'compressed with LZ4', UNPACK],
  [/^736e6f6f70/, 'a snoop capture', CONVERT],
  [/^474d4255/, 'a Network Monitor capture', CONVERT],
  [/^58435000/, 'a Sniffer capture', CONVERT],
  [/^(?:fffe|feff)/, "UTF-16 text, which PowerShell's > also makes of a capture", COPY_AGAIN],
  [/^(?:efbbbf)?(?:c394c383|efbfbd)/, 'a capture that was saved as text', COPY_AGAIN],
  [/^(?:0d0a0d0d0d0a|0a0d0a)/, 'a capture whose line ends were converted', COPY_AGAIN],
  [/^52494646/, 'a WAV or AVI recording', RECORD],
  [/^25504446/, 'a PDF document', RECORD],
  [/^(?:89504e47|ffd8ff|47494638)/, 'a picture', RECORD],
  [/^7f454c46/, 'a program', RECORD],
];

const TEXTS: readonly [RegExp, string][] = [
  [/^\s*<(?:!doctype html|html)/i, 'a web page'],
  [/^[\d:.]+ .*\bIP6? \S+ > /m, "tcpdump's text output, without -w"],
  [/SIP\/2\.0/, 'a SIP log in text, which lacks the audio packets'],
];

/** What a file is that is no capture, and what to do: the rest of a sentence after "it is". */
export function describeOtherFile(start: Buffer): string {
  if (start.length === 0) return `empty. ${RECORD}`;
  const hex = start.toString('hex', 0, 512);
  const [, kind, advice] = SIGNATURES.find(([signature]) => signature.test(hex)) ?? [];
  if (kind) return `${kind}. ${advice}`;
  if (isCapture(start)) return `a capture whose header is cut short or damaged. ${RECORD}`;
  const text = start.toString('latin1', 0, 1024);
  const isText = !text.includes('\0') && /^[\s -~]{4}/.test(text.replace(/^\xef\xbb\xbf/, ''));
  const textKind = TEXTS.find(([pattern]) => pattern.test(text))?.[1] ?? 'text';
  return `${isText ? textKind : 'binary data of an unknown kind'}, not pcap or pcapng. ${RECORD}`;
}
