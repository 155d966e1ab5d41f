import { readdir, readFile, realpath, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { printable, StunmuxError } from '../../../lib/index.js';
import { fileFailed, unlessMissing } from '../files/errors.js';
import { isPartOf } from '../files/generated.js';
import { danglingLink } from '../files/links.js';
import { glob } from './glob.js';
import type { Inputs } from './inputs.js';
import { label, type Section, Sections } from './sections.js';
import { asUnicode, parseStatements, type Statement } from './syntax.js';

export interface ReadOptions {
  /** The name of a generated file to leave out with its parts, so that only the admin's are read. */
  readonly skip?: string | undefined;
  /** Hears of every path that is looked at. */
  readonly inputs?: Inputs | undefined;
}

/** What Asterisk reads from one main file. */
export interface Config {
  readonly sections: Sections;
  readonly warnings: readonly string[];
  /** The text of the main file. */
  readonly text: string;
  /** Each included file, with the number of sections there were at its end. It need not exist. */
  readonly includes: readonly { readonly path: string; readonly sectionsRead: number }[];
  /** `file:line` of the first include that reaches the generated file. */
  readonly includedAt?: string | undefined;
  /** `file:line` of a block comment that is still open where the main file ends. */
  readonly openCommentAt?: string | undefined;
}

/** Asterisk's own limit. */
const MAX_INCLUDE_DEPTH = 10;
const MAX_CONFIG_BYTES = 32 * 2 ** 20;
const MAX_LINES = 1_000_000;
const MAX_FILES = 20_000;
const MAX_WARNINGS = 20;

/** Reads `name` and its includes as Asterisk does. Undefined if there is no such file. */
export async function readConfig(
  directory: string,
  name: string,
  options: ReadOptions = {},
): Promise<Config | undefined> {
  try {
    return await new Reader(directory, options).readMain(join(directory, name));
  } catch (error) {
    if (!(error instanceof Rejection)) throw error;
    throw new StunmuxError(
      'INVALID_CONFIG',
      `${error.message}, so Asterisk rejects ${name}. Fix that line.`,
    );
  }
}

/** A line at which Asterisk gives up on a file. */
class Rejection extends Error {}

/** Where a file stands in the reading. */
interface Cursor {
  /** The files that are open, outermost first. */
  readonly chain: readonly string[];
  section: Section | undefined;
}

type Of<Kind extends Statement['kind']> = Statement & { kind: Kind };

class Reader {
  readonly #directory: string;
  readonly #generatedName: string | undefined;
  readonly #inputs: Inputs | undefined;
  readonly #includes: Config['includes'][number][] = [];
  readonly #sections = new Sections();
  readonly #warnings: string[] = [];
  /** An included file starts in the section that was opened last, by whichever file. */
  #latest: Section | undefined;
  #includedAt: string | undefined;
  #openCommentAt: string | undefined;
  #sawExec = false;
  #bytes = 0;
  #lines = 0;
  #files = 0;

  constructor(directory: string, { skip, inputs }: ReadOptions) {
    this.#directory = directory;
    this.#generatedName = skip;
    this.#inputs = inputs;
  }

  async readMain(path: string): Promise<Config | undefined> {
    const text = await this.#load(path);
    if (text === undefined) {
      const dangling = await danglingLink(path);
      if (dangling) throw new StunmuxError('INVALID_CONFIG', `${dangling}. Fix or remove it.`);
      return undefined;
    }
    await this.#interpret(path, text, { chain: [path], section: undefined });
    return {
      text,
      sections: this.#sections,
      warnings: this.#warnings,
      includes: this.#includes,
      includedAt: this.#includedAt,
      openCommentAt: this.#openCommentAt,
    };
  }

  get #late(): boolean {
    return this.#includedAt !== undefined;
  }

  async #load(path: string): Promise<string | undefined> {
    this.#inputs?.add(path);
    const stats = await unlessMissing(path, stat(path));
    if (!stats?.isFile()) return undefined;
    this.#bytes += stats.size;
    if (this.#bytes > MAX_CONFIG_BYTES) throw overLimit(path, `${MAX_CONFIG_BYTES / 2 ** 20} MiB`);
    const text = await readFile(path, 'latin1').catch((error) => {
      throw fileFailed('read', path, error);
    });
    for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) {
      if (++this.#lines > MAX_LINES) throw overLimit(path, `${MAX_LINES} lines`);
    }
    return requireLines(path, text);
  }

  async #interpret(path: string, text: string, cursor: Cursor): Promise<void> {
    const file = printable(path);
    for (const statement of parseStatements(text)) {
      const place = `${file}:${statement.line}`;
      if (statement.kind === 'directive') await this.#runDirective(statement, place, cursor);
      else if (statement.kind === 'section') cursor.section = this.#open(statement, place);
      else if (statement.kind === 'error') throw new Rejection(`${place}: ${statement.reason}`);
      else if (statement.kind === 'unclosed-comment') this.#noteOpenComment(place, cursor);
      else this.#set(statement, place, cursor);
    }
  }

  #set(statement: Statement, place: string, { section }: Cursor): void {
    if (!section) {
      if (this.#sawExec) return;
      throw new Rejection(`${place}: this line is outside any [section]`);
    }
    if (!('key' in statement)) return;
    const setting = { key: statement.key, value: statement.value, late: this.#late };
    if (statement.kind === 'addition') this.#sections.lengthen(section, setting);
    else this.#sections.append(section, [setting]);
  }

  #open({ name, options }: Of<'section'>, place: string): Section {
    const fresh: Section = { name, place, late: this.#late, isTemplate: false, settings: [] };
    let section = fresh;
    for (const option of options) {
      if (option === '!') section.isTemplate = true;
      else if (option.startsWith('+')) {
        section = this.#require(name, option.slice(1), place);
        section.isTemplate ||= fresh.isTemplate;
        this.#sections.append(section, fresh.settings);
      } else if (option !== '') {
        const template = this.#require(option, 'TEMPLATES=include', place);
        this.#sections.append(section, template.settings);
      }
    }
    if (section === fresh) this.#sections.add(fresh);
    this.#latest = section;
    return section;
  }

  #require(name: string, filter: string, place: string): Section {
    const section = this.#sections.find(name, filter);
    if (section) return section;
    // It may come from the program that was not run.
    if (this.#sawExec) return { name, place, late: this.#late, isTemplate: false, settings: [] };
    throw new Rejection(`${place}: there is no earlier section ${label(name)} to build on`);
  }

  async #runDirective(directive: Of<'directive'>, place: string, cursor: Cursor): Promise<void> {
    const { name, argument } = directive;
    if (name === 'exec') {
      this.#sawExec = true;
      this.#warn(`${place}: #exec is not run, so a transport that it prints gets no address.`);
    }
    if ((name !== 'include' && name !== 'tryinclude') || argument === '') return;
    const pattern = asUnicode(argument);
    const found = await this.#include(pattern, place, cursor.chain);
    if (found || name === 'tryinclude') return;
    const dangling = await danglingLink(resolve(this.#directory, pattern));
    const why = dangling ?? `"${printable(pattern)}" does not exist`;
    throw new Rejection(`${place}: the included file ${why}`);
  }

  /** Whether any file was found. A fault in one ends this include, and spares the outer file. */
  async #include(pattern: string, place: string, chain: readonly string[]): Promise<boolean> {
    let found = false;
    let section = this.#latest;
    for (const path of await glob(pattern, this.#directory, (folder) => this.#list(folder))) {
      if (++this.#files > MAX_FILES) throw overLimit(path, `${MAX_FILES} files`);
      const isGenerated = await this.#isGenerated(path);
      const text = isGenerated ? this.#skip(path, place) : await this.#load(path);
      if (text === undefined) {
        await this.#noteMissing(path, place);
        continue;
      }
      found = true;
      const cursor = { chain: deeper(chain, path, place), section };
      try {
        await this.#interpret(path, text, cursor);
      } catch (error) {
        if (!(error instanceof Rejection)) throw error;
        this.#warn(`${error.message}, so Asterisk skips the rest of the include at ${place}.`);
        break;
      }
      section = cursor.section;
      this.#includes.push({ path, sectionsRead: this.#sections.all.length });
    }
    return found;
  }

  async #noteMissing(path: string, place: string): Promise<void> {
    this.#includes.push({ path, sectionsRead: this.#sections.all.length });
    const dangling = await danglingLink(path);
    if (dangling) this.#warn(`${place}: ${dangling}, so Asterisk reads nothing from it.`);
  }

  /** A generated file reads as empty, so that its settings never pass for the admin's. */
  #skip(path: string, place: string): string {
    if (basename(path) === this.#generatedName) this.#includedAt ??= place;
    return '';
  }

  async #isGenerated(path: string): Promise<boolean> {
    const [main, name] = [this.#generatedName, basename(path)];
    if (!main || (name !== main && !isPartOf(main, name))) return false;
    return this.#isDirectory(dirname(path));
  }

  async #isDirectory(folder: string): Promise<boolean> {
    const real = (path: string): Promise<string | undefined> => unlessMissing(path, realpath(path));
    return (await real(folder)) === (await real(this.#directory));
  }

  /** Lists the generated file before it exists: a wildcard will match it once it does. */
  async #list(folder: string): Promise<string[]> {
    if (++this.#files > MAX_FILES) throw overLimit(folder, `${MAX_FILES} files`);
    this.#inputs?.add(folder);
    const names = new Set(await unlessMissing(folder, readdir(folder)));
    if (this.#generatedName && (await this.#isDirectory(folder))) names.add(this.#generatedName);
    return [...names];
  }

  #noteOpenComment(place: string, { chain }: Cursor): void {
    if (chain.length === 1) this.#openCommentAt = place;
    this.#warn(`${place}: ";--" and "--;" do not pair up, so Asterisk skips the rest of the file.`);
  }

  #warn(warning: string): void {
    if (this.#warnings.length < MAX_WARNINGS) this.#warnings.push(warning);
  }
}

function requireLines(path: string, text: string): string {
  const refuse = (fault: string): never => {
    throw new StunmuxError(
      'INVALID_CONFIG',
      `${printable(path)} ${fault}, which Asterisk cannot read. Save it as UTF-8 with LF line ends.`,
    );
  };
  if (text.includes('\0')) refuse('is UTF-16 or binary');
  if (!text.includes('\n') && text.trimEnd().includes('\r')) refuse('ends its lines with CR alone');
  return text;
}

function deeper(chain: readonly string[], path: string, place: string): string[] {
  if (chain.includes(path)) {
    throw new StunmuxError(
      'INVALID_CONFIG',
      `${place}: ${printable(path)} ends up including itself. Remove that include.`,
    );
  }
  if (chain.length <= MAX_INCLUDE_DEPTH) return [...chain, path];
  throw new StunmuxError(
    'LIMIT_EXCEEDED',
    `${place}: includes nest over ${MAX_INCLUDE_DEPTH} deep, where Asterisk stops. Flatten them.`,
  );
}

function overLimit(path: string, limit: string): StunmuxError {
  return new StunmuxError(
    'LIMIT_EXCEEDED',
    `with ${printable(path)} the configuration is over ${limit}. Check that it belongs there.`,
  );
}
