import { printable } from '../../../lib/index.js';
import { type Sections, typeOf, valuesOf } from '../config/sections.js';
import { asUnicode } from '../config/syntax.js';

/** A transport or an endpoint, as the files or the running Asterisk have it. */
export interface PjsipObject {
  readonly name: string;
  /** `file:line`, unless it comes from elsewhere, such as a database. */
  readonly place: string | undefined;
  /** Every value of a lower-case key, in order. */
  values(key: string): readonly string[];
}

/** With a `directory`, places inside it are given without it. */
export function objectsIn(
  sections: Sections,
  type: 'transport' | 'endpoint',
  directory?: string,
): PjsipObject[] {
  return sections.all
    .filter((section) => typeOf(section)?.value === type)
    .map((section) => ({
      name: asUnicode(section.name),
      place: directory ? section.place.replace(`${printable(directory)}/`, '') : section.place,
      values: (key) => valuesOf(section, key).map(asUnicode),
    }));
}

/** The value in force, or undefined if it is missing or empty. */
export function settingOf(object: PjsipObject, key: string): string | undefined {
  return object.values(key).at(-1) || undefined;
}

export function nameOf({ name }: Pick<PjsipObject, 'name'>): string {
  return `[${printable(name)}]`;
}

export function nameAndPlace(object: PjsipObject): string {
  return object.place ? `${nameOf(object)} (${object.place})` : nameOf(object);
}
