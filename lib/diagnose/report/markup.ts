/** HTML that is safe as it stands. */
export class Markup {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

type Content = Markup | string | number | false | undefined | readonly Content[];

/** A template in which every value is escaped, unless it came from such a template itself. */
export function html(parts: TemplateStringsArray, ...values: Content[]): Markup {
  const pieces = parts.map((part, index) => part.replace(/\n\s+/g, '\n') + written(values[index]));
  return new Markup(pieces.join(''));
}

function written(content: Content): string {
  if (content === undefined || content === false) return '';
  if (content instanceof Markup) return content.text;
  if (typeof content === 'object') return content.map(written).join('');
  return String(content).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
