/** With their ports, which spares an SRV look-up. */
const PUBLIC_SERVERS = ['stun.l.google.com:19302', 'stun.cloudflare.com:3478'];

/** What was taken from the variable, which the user may have long forgotten. */
let fromVariable: string[] = [];

/** The servers that the user named, by `--server` or else in `STUNMUX_SERVERS`. */
export function namedServers(flags: readonly string[] | undefined): string[] {
  const variable = flags ? '' : (process.env.STUNMUX_SERVERS ?? '');
  fromVariable = variable.split(',').filter((one) => one.trim() !== '');
  return flags?.flatMap((flag) => flag.split(',')) ?? fromVariable;
}

/** `own` are servers that the user named for another purpose. They join the public ones. */
export function namedOrPublicServers(
  flags: readonly string[] | undefined,
  own: readonly string[] = [],
): string[] {
  const named = namedServers(flags);
  return named.length > 0 ? named : [...own, ...PUBLIC_SERVERS];
}

export function areServersFromVariable(): boolean {
  return fromVariable.length > 0;
}
