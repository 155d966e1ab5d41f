// The public surface of a built package as plain data, read from its declarations.
// After a release, record it: npx tsx test/released/record-surface.ts
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { API, type Checker, type Symbol as Name, SymbolFlags, type Type } from 'typescript/sync';

/** A primitive, a literal or a foreign type as text; `#name` for an entry of `objects`. */
export type Shape = string | { anyOf: Shape[] } | { generic: string; of: Shape[] };

/** The name of an optional member or parameter ends in `?`. */
export type Members = Record<string, Shape>;

export interface ObjectShape {
  members?: Members;
  calls?: { parameters: Members; returns: Shape }[];
  /** A class or an event emitter, which programs get from the library and do not write. */
  isHandle?: true;
}

export interface Surface {
  values: Members;
  types: Members;
  objects: Record<string, ObjectShape>;
}

export async function surfaceOf(root: string): Promise<Surface> {
  const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const entries = Object.keys(exports).filter((path) => exports[path].types);
  const api = new API({ cwd: root });
  try {
    const config = join(root, 'tsconfig.json');
    const files = entries.map((path) => join(root, exports[path].types));
    const snapshot = api.createSnapshot({
      createPrograms: [{ rootFiles: files, compilerOptions: api.parseConfigFile(config).options }],
    });
    const reader = new Reader(snapshot.getProjects()[0].checker, join(root, 'dist/'));
    for (const [i, path] of entries.entries()) {
      const values = Object.keys(await import(join(root, exports[path].default)));
      reader.readModule(join('stunmux', path), files[i], values);
    }
    return reader.surface;
  } finally {
    api.close();
  }
}

class Reader {
  readonly surface: Surface = { values: {}, types: {}, objects: {} };
  readonly #checker: Checker;
  readonly #dist: string;
  readonly #names = new Map<number, string>();

  constructor(checker: Checker, dist: string) {
    this.#checker = checker;
    this.#dist = dist.toLowerCase();
  }

  readModule(module: string, file: string, values: string[]) {
    const checker = this.#checker;
    for (const exported of checker.getExportsOfModule(checker.getSymbolOfSourceFile(file))) {
      const { name, flags } = exported;
      const symbol = flags & SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
      const key = `${module} ${name}`;
      if (symbol.flags & SymbolFlags.Type) {
        this.surface.types[key] = this.#shapeOf(checker.getDeclaredTypeOfSymbol(symbol), name);
      }
      if (values.includes(name)) {
        this.surface.values[key] = this.#shapeOf(checker.getTypeOfSymbol(symbol), name);
      }
    }
  }

  #isOurs({ declarations }: Name) {
    return declarations.every(({ path }) => path.toLowerCase().startsWith(this.#dist));
  }

  #shapeOf(type: Type, hint: string): Shape {
    const checker = this.#checker;
    const shapes = (types: readonly Type[]) => types.map((one) => this.#shapeOf(one, hint));
    if (type.isUnionType()) return { anyOf: shapes(type.getTypes()) };
    if (!type.isObjectType() && !type.isIntersectionType()) return checker.typeToString(type);
    const symbol = type.getSymbol();
    const of = () => shapes(type.isTypeReference() ? checker.getTypeArguments(type) : []);
    if (type.isTupleType()) return { generic: 'tuple', of: of() };
    if (!symbol || type.isMappedType() || this.#isOurs(symbol)) return this.#objectOf(type, hint);
    // An interface also has its `this` as a type argument.
    const count = type.isTypeReference() ? type.getTarget().getTypeParameters().length : 0;
    return count > 0 ? { generic: symbol.name, of: of().slice(0, count) } : symbol.name;
  }

  #objectOf(type: Type, hint: string) {
    const known = this.#names.get(type.id);
    if (known) return known;
    const symbol = type.getAliasSymbol() ?? type.getSymbol();
    const isNamed = symbol && symbol.flags & SymbolFlags.Type && !symbol.name.startsWith('__');
    let name = isNamed && this.#isOurs(symbol) ? symbol.name : hint;
    while (name in this.surface.objects) name += "'";
    const object: ObjectShape = {};
    this.surface.objects[name] = object;
    this.#names.set(type.id, `#${name}`);

    const members = this.#membersOf(type, name);
    const calls = [...type.getCallSignatures(), ...type.getConstructSignatures()].map((call) => ({
      parameters: Object.fromEntries(call.getParameters().map((one) => this.#entryOf(one, name))),
      returns: this.#shapeOf(call.getReturnType(), `${name}()`),
    }));
    if (Object.keys(members).length > 0) object.members = members;
    if (calls.length > 0) object.calls = calls;
    if ('extends EventEmitter' in members || (symbol?.flags ?? 0) & SymbolFlags.Class) {
      object.isHandle = true;
    }
    return `#${name}`;
  }

  #membersOf(type: Type, owner: string): Members {
    const own = type
      .getProperties()
      .filter(
        (one) => !/#|^prototype$/.test(one.name) && (type.isMappedType() || this.#isOurs(one)),
      );
    return Object.fromEntries([
      ...this.#foreignBases(type).map((base) => [
        `extends ${base.getSymbol()?.name}`,
        this.#shapeOf(base, owner),
      ]),
      ...type.getIndexInfos().map(({ valueType }) => ['[key]', this.#shapeOf(valueType, owner)]),
      ...own.map((one) => this.#entryOf(one, owner)),
    ]);
  }

  #foreignBases(type: Type): Type[] {
    return (type.getBaseTypes() ?? []).flatMap((base) => {
      const symbol = base.getSymbol();
      return !symbol || base.isMappedType() || this.#isOurs(symbol)
        ? this.#foreignBases(base)
        : base;
    });
  }

  #entryOf(symbol: Name, owner: string): [string, Shape] {
    const isParameter = symbol.flags & SymbolFlags.Variable;
    const isOptional = isParameter
      ? symbol.valueDeclaration?.resolve()?.questionToken
      : symbol.flags & SymbolFlags.Optional;
    const name = symbol.name.replace(/@\d+$/, '');
    const shape = this.#shapeOf(this.#checker.getTypeOfSymbol(symbol), `${owner}.${name}`);
    return [isOptional ? `${name}?` : name, shape];
  }
}
