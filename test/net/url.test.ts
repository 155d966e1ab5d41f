import { expect, onTestFinished, test, vi } from 'vitest';
import { urlOnGateway } from '../../lib/gateway/upnp/http.js';
import { parseUrl } from '../../lib/tracker/reflexive/http.js';

test('a bad URL is refused even when URL.canParse approves of it, as it may on Node 20', () => {
  const canParse = vi.spyOn(URL, 'canParse').mockReturnValue(true);
  onTestFinished(() => canParse.mockRestore());
  const url = Buffer.from('http:😀').toString('latin1');
  expect(() => urlOnGateway('192.168.1.1', url)).toThrow('is not a plain HTTP URL on the gateway');
  expect(() => parseUrl(url)).toThrow('is not an http:// or https:// URL');
});
