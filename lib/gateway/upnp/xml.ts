export interface XmlElement {
  /** In lower case and without its prefix, since routers agree on neither. */
  readonly name: string;
  text: string;
  readonly children: XmlElement[];
}

/** A description nests 9 deep. */
const MAX_DEPTH = 32;
const BARE_AMPERSAND = /&(?!#?\w{1,8};)/g;

let saxes: Promise<typeof import('saxes')> | undefined;

/**
 * Every element of a document, in order; none if it nests too deep. Routers write XML with printf,
 * so this reads on past mistakes. Entities that a document declares are never expanded.
 */
export async function readXml(text: string): Promise<XmlElement[]> {
  saxes ??= import('saxes');
  const parser = new (await saxes).SaxesParser({ position: false });
  const elements: XmlElement[] = [];
  const open: XmlElement[] = [];
  const addText = (content: string): void => {
    const element = open.at(-1);
    if (element) element.text += content;
  };
  parser.on('opentag', ({ name }) => {
    if (open.length === MAX_DEPTH) throw new RangeError('nested too deep');
    const local = name.slice(name.indexOf(':') + 1).toLowerCase();
    const element = { name: local, text: '', children: [] };
    open.at(-1)?.children.push(element);
    open.push(element);
    elements.push(element);
  });
  parser.on('closetag', () => open.pop());
  parser.on('text', addText);
  parser.on('cdata', addText);
  // Spares the parser an Error, stack trace included, for each of what may be countless mistakes.
  parser.fail = () => parser;
  try {
    parser.write(text.replace(BARE_AMPERSAND, '&amp;')).close();
    return elements;
  } catch {
    return [];
  }
}

export function textOf(elements: readonly XmlElement[], name: string): string | undefined {
  const wanted = name.toLowerCase();
  return elements.find((element) => element.name === wanted)?.text.trim();
}
