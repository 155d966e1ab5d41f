import { printable, StunmuxError } from '../../../lib/index.js';
import { asUnicode, foldCase, strip } from './syntax.js';

export interface Setting {
  /** As the file spells it. */
  readonly key: string;
  readonly value: string;
  /** Whether Asterisk reads it after the generated file, which then cannot override it. */
  readonly late: boolean;
}

export interface Section {
  readonly name: string;
  /** `file:line` of its header. */
  readonly place: string;
  /** Whether Asterisk reads it after the generated file, which then cannot add to it. */
  readonly late: boolean;
  isTemplate: boolean;
  /** In order, with those of its templates first. */
  readonly settings: Setting[];
}

/** Settings read, inherited or searched. Templates of templates multiply them. */
const MAX_STEPS = 5_000_000;

/** The setting in force among those with one of these lower-case keys. */
export function lastSetting(section: Section | undefined, ...keys: string[]): Setting | undefined {
  return section?.settings.findLast(({ key }) => keys.includes(foldCase(key)));
}

/** Every value of a lower-case key that may be given more than once. */
export function valuesOf(section: Section | undefined, key: string): string[] {
  return (section?.settings ?? []).filter((s) => foldCase(s.key) === key).map((s) => s.value);
}

/** The `type` of a PJSIP object. For this key alone, the first setting counts. */
export function typeOf(section: Section): Setting | undefined {
  if (section.isTemplate) return undefined;
  return section.settings.find(({ key }) => foldCase(key) === 'type');
}

/** A section's name as a message shows it. */
export function label(name: string): string {
  return `[${printable(asUnicode(name))}]`;
}

/** The sections of one configuration, built up as Asterisk builds them. */
export class Sections {
  readonly all: Section[] = [];
  readonly #byName = new Map<string, Section[]>();
  #steps = 0;

  add(section: Section): void {
    this.#spend(1);
    this.all.push(section);
    const sameName = this.#byName.get(foldCase(section.name));
    if (sameName) sameName.push(section);
    else this.#byName.set(foldCase(section.name), [section]);
  }

  /** The first section of that name that passes a filter such as `type=transport&bind=^10`. */
  find(name: string, filter = ''): Section | undefined {
    const conditions = filter === '' ? [] : filter.split('&').map((c) => c.split('=').map(strip));
    const templates = conditions.find(([key]) => key === 'TEMPLATES')?.[1]?.toLowerCase();
    return this.#byName.get(foldCase(name))?.find((section) => {
      this.#spend(1);
      if (section.isTemplate ? templates === undefined : templates === 'restrict') return false;
      return conditions.every(([key = '', value = '']) => {
        if (key === 'TEMPLATES') return true;
        this.#spend(section.settings.length);
        return section.settings.some((s) => matches(key, s.key) && matches(value, s.value));
      });
    });
  }

  append(section: Section, settings: readonly Setting[]): void {
    this.#spend(settings.length);
    // A copy, since a section may inherit from itself.
    for (const setting of settings.slice()) section.settings.push(setting);
  }

  /** `key += more` lengthens the last value of that key. */
  lengthen(section: Section, more: Setting): void {
    this.#spend(section.settings.length);
    const earlier = section.settings.findLast(({ key }) => key === more.key)?.value ?? '';
    this.#spend(earlier.length);
    this.append(section, [{ ...more, value: strip(earlier + more.value) }]);
  }

  #spend(steps: number): void {
    this.#steps += steps;
    if (this.#steps <= MAX_STEPS) return;
    throw new StunmuxError(
      'LIMIT_EXCEEDED',
      `the configuration has over ${MAX_STEPS / 1e6} million settings, counting inherited ones. Look for templates that repeat each other.`,
    );
  }
}

/**
 * A filter's key and value are case-sensitive regular expressions. Words and anchors are matched
 * here; anything richer is taken to match, rather than run with no bound on its time.
 */
function matches(pattern: string, text: string): boolean {
  const word = pattern.replace(/^\^|\$$/g, '');
  if (!/^[\w -]*$/.test(word)) return true;
  if (pattern.startsWith('^')) return pattern.endsWith('$') ? text === word : text.startsWith(word);
  return pattern.endsWith('$') ? text.endsWith(word) : text.includes(word);
}
