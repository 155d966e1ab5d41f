// A second reader, which shares nothing with the one under test. Where Asterisk would log an error
// and skip the rest of an include, it calls `onError`, which by default throws.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';

const INNERMOST_BLOCK = /;--(?!-)(?:(?!;--(?!-)).)*?--;/s;

function linesOf(path) {
  let text = readFileSync(path, 'utf8').replace(/^\uFEFF/, '');
  while (INNERMOST_BLOCK.test(text)) text = text.replace(INNERMOST_BLOCK, '');
  return text
    .replace(/;--(?!-).*/s, '')
    .split('\n')
    .map((line) =>
      line
        .split(/(?<!\\);/)[0]
        .replaceAll('\\;', ';')
        .trim(),
    );
}

function expand(pattern) {
  if (!pattern.includes('*')) return existsSync(pattern) ? [pattern] : [];
  const [head, tail] = basename(pattern).split('*');
  return readdirSync(dirname(pattern))
    .filter((name) => name.startsWith(head) && name.endsWith(tail) && !name.startsWith('.'))
    .sort()
    .map((name) => join(dirname(pattern), name));
}

function rethrow(error) {
  throw error;
}

export function loadSections(directory, file, onError = rethrow) {
  const sections = [];
  let current;

  function find(name, accepts) {
    const found = sections.find((s) => s.name.toLowerCase() === name.toLowerCase() && accepts(s));
    if (!found) throw new Error(`category '${name}' does not exist`);
    return found;
  }

  function open(name, options) {
    if (options[0]?.startsWith('+')) {
      const [key, value] = options[0].slice(1).split('=');
      const passes = ({ settings }) => settings.some(([k, v]) => k === key && v === value);
      return find(name, (section) => !section.template && (key === '' || passes(section)));
    }
    const bases = options.filter((option) => option !== '!').map((base) => find(base, () => true));
    const settings = bases.flatMap((base) => base.settings);
    sections.push({ name, template: options.includes('!'), settings });
    return sections.at(-1);
  }

  function include(pattern, isOptional) {
    const paths = expand(resolve(directory, pattern));
    if (paths.length === 0 && !isOptional) throw new Error(`${pattern} does not exist`);
    try {
      for (const line of paths.flatMap(linesOf)) interpret(line);
    } catch (error) {
      onError(error);
    }
  }

  function interpret(line) {
    const heading = /^\[(.*?)\](?:\((.*?)\))?/.exec(line);
    const directive = /^#(try)?include\s+["<]?([^">]+)/i.exec(line);
    const setting = /^(\w+)\s*=>?\s*(.*)/.exec(line);
    if (heading) current = open(heading[1], heading[2]?.split(',') ?? []);
    else if (directive) include(directive[2], directive[1]);
    else if (setting) current.settings.push([setting[1], setting[2]]);
  }

  include(file, true);
  return sections;
}

/** Saves a file and its includes as AMI's UpdateConfig does: without `(+)` headers and their comments. */
export function updateConfig(directory, file) {
  const path = resolve(directory, file);
  if (!existsSync(path)) return;
  const text = readFileSync(path, 'utf8')
    .replace(/^;!.*\n/gm, '')
    .replace(/(?:^(?:;.*)?\n)*^\[.*\]\(\+.*\n/gm, '\n')
    .replace(/^(\w+) *= */gm, '$1 = ');
  const banner = `;!\n;! Automatically generated configuration file\n;! Generator: Manager\n;!\n`;
  writeFileSync(path, banner + text);
  for (const [, name] of text.matchAll(/^#(?:try)?include "(.*)"/gm)) updateConfig(directory, name);
}
