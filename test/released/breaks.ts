import type { Members, ObjectShape, Shape, Surface } from './surface.js';

/** Who makes a value of a type: the library, the program, or either, for a type on its own. */
type Maker = 'library' | 'program' | 'either';

const OPPOSITE = { library: 'program', program: 'library', either: 'either' } as const;

/**
 * What would break a program that was written against `old`. Nothing may go; what a program passes
 * may not be narrowed, nor what it gets widened, except by more strings such as error codes.
 */
export function breaksBetween(old: Surface, now: Surface): string[] {
  const comparison = new Comparison(old, now);
  return [
    ...comparison.members(old.values, now.values, 'library', ''),
    ...comparison.members(old.types, now.types, 'either', ''),
  ];
}

const bare = (name: string) => name.replace(/\?$/, '');
const isOptional = (name: string) => name.endsWith('?');
const alternativesOf = (shape: Shape): Shape[] => (shape as { anyOf?: Shape[] }).anyOf ?? [shape];
const isString = (shape: Shape) => typeof shape === 'string' && shape.startsWith('"');
const textOf = (shape: Shape) => (typeof shape === 'string' ? shape : JSON.stringify(shape));

class Comparison {
  readonly #old: Surface;
  readonly #now: Surface;
  readonly #compared = new Map<string, string[]>();

  constructor(old: Surface, now: Surface) {
    this.#old = old;
    this.#now = now;
  }

  members(old: Members, now: Members, maker: Maker, owner: string): string[] {
    return Object.entries(old).flatMap(([name, shape]) => {
      const path = [owner, bare(name)].filter(Boolean).join('.');
      const match = Object.keys(now).find((other) => bare(other) === bare(name));
      return match
        ? this.#entry([name, shape], [match, now[match]], maker, path)
        : `${path} is gone`;
    });
  }

  #entry(old: [string, Shape], now: [string, Shape], maker: Maker, path: string) {
    const isNowRequired = isOptional(old[0]) && !isOptional(now[0]);
    if (maker === 'program' && isNowRequired) return [`${path} is now required`];
    return this.#shapes(old[1], now[1], maker, path);
  }

  #shapes(old: Shape, now: Shape, maker: Maker, path: string): string[] {
    const [before, after] = [old, now].map(alternativesOf);
    const faults = (a: Shape, b: Shape) => this.#alternative(a, b, maker, path);
    const lost = before.flatMap((a) => {
      const results = after.map((b) => faults(a, b)).filter((result) => result !== undefined);
      // The library may stop giving `undefined`: that takes nothing from a program.
      if (results.length === 0 && a === 'undefined' && maker !== 'program') return [];
      return results.sort((x, y) => x.length - y.length)[0] ?? `${path} has lost ${textOf(a)}`;
    });
    if (maker !== 'library' || before.includes('void')) return lost;
    const isNew = (b: Shape) => before.every((a) => !faults(a, b));
    const added = after.filter((b) => isNew(b) && !(isString(b) && before.some(isString)));
    return [...lost, ...added.map((b) => `${path} may now be ${textOf(b)}`)];
  }

  /** Nothing if the two are not of one kind. */
  #alternative(old: Shape, now: Shape, maker: Maker, path: string): string[] | undefined {
    if (old === 'void' && maker !== 'program') return [];
    if (typeof old === 'string' && typeof now === 'string') {
      if (old.startsWith('#') && now.startsWith('#')) return this.#objects(old, now, maker);
      return old === now || (isString(old) && now === 'string') ? [] : undefined;
    }
    if (typeof old === 'string' || typeof now === 'string') return undefined;
    return 'generic' in old && 'generic' in now ? this.#generic(old, now, maker, path) : undefined;
  }

  #generic(old: Generic, now: Generic, maker: Maker, path: string): string[] | undefined {
    const isWider = old.generic === 'Array' && now.generic === 'ReadonlyArray';
    if (old.generic !== now.generic && !(isWider && maker !== 'library')) return undefined;
    // Events come from the library, whoever hands the emitter on.
    const inner = old.generic === 'EventEmitter' ? 'library' : maker;
    return old.of.flatMap((shape, i) => this.#shapes(shape, now.of[i] ?? 'never', inner, path));
  }

  #objects(oldName: string, nowName: string, maker: Maker): string[] {
    const key = `${oldName} ${nowName} ${maker}`;
    const known = this.#compared.get(key);
    if (known) return known;
    this.#compared.set(key, []);
    const [old, now] = [this.#old.objects[oldName.slice(1)], this.#now.objects[nowName.slice(1)]];
    const faults = this.#object(old, now, old.isHandle ? 'library' : maker, oldName.slice(1));
    this.#compared.set(key, faults);
    return faults;
  }

  #object(old: ObjectShape, now: ObjectShape, maker: Maker, path: string): string[] {
    const [before, after] = [old.members ?? {}, now.members ?? {}];
    const known = Object.keys(before).map(bare);
    const demanded = Object.keys(after).filter(
      (name) => !isOptional(name) && !known.includes(name),
    );
    const calls = (old.calls ?? []).flatMap((call) => {
      const results = (now.calls ?? []).map((other) => this.#call(call, other, maker, path));
      return results.sort((x, y) => x.length - y.length)[0] ?? `${path} cannot be called`;
    });
    return [
      ...this.members(before, after, maker, path),
      ...(maker === 'program' ? demanded.map((name) => `${path}.${name} is now required`) : []),
      ...calls,
    ];
  }

  #call(old: Call, now: Call, maker: Maker, path: string): string[] {
    const [before, after] = [old, now].map(({ parameters }) => Object.entries(parameters));
    const demanded = after.slice(before.length).filter(([name]) => !isOptional(name));
    return [
      ...before.flatMap((parameter, i) => {
        const at = `${path}(${bare(parameter[0])})`;
        return after[i] ? this.#entry(parameter, after[i], OPPOSITE[maker], at) : `${at} is gone`;
      }),
      ...(maker === 'library' ? demanded.map(([name]) => `${path}(${name}) is now required`) : []),
      ...this.#shapes(old.returns, now.returns, maker, `${path}()`),
    ];
  }
}

type Generic = Extract<Shape, { generic: string }>;
type Call = NonNullable<ObjectShape['calls']>[number];
