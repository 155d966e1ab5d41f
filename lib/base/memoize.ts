/** Enough for the messages of the moment, and too few for a peer to fill memory with. */
const MAX_RESULTS = 64;

/** Remembers the latest results of a pure function. Callers share them, and must not change them. */
export function memoize<Result>(read: (text: string) => Result): (text: string) => Result {
  const results = new Map<string, Result>();
  return (text) => {
    const known = results.get(text);
    if (known !== undefined) return known;
    if (results.size === MAX_RESULTS) results.clear();
    const result = read(text);
    results.set(text, result);
    return result;
  };
}
