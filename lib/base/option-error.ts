import { type ErrorCode, StunmuxError } from './errors.js';

/** How advice names an option. A front end, such as the command line, has words of its own. */
export const OPTION_WORDS = {
  server: 'server',
  allowPrivate: 'allow private addresses',
  withoutGateway: 'or forward the port by hand',
  ami: 'use AMI',
  noReload: 'turn the reload off',
};

export type OptionWords = typeof OPTION_WORDS;
/** Starts with the space or line break that sets it off from the problem. */
export type Advice = (words: OptionWords) => string;

export interface OptionErrorOptions extends ErrorOptions {
  /** The option whose value the failure is about. */
  readonly option: 'servers' | 'gateway' | 'program';
  readonly advice?: readonly Advice[];
}

/** A failure that another option may fix. Its advice is kept apart, to be put in other words. */
export class OptionError extends StunmuxError {
  readonly #details: OptionErrorOptions & { problem: string };

  constructor(code: ErrorCode, problem: string, options: OptionErrorOptions) {
    super(code, format(problem, options, OPTION_WORDS), options);
    this.#details = { ...options, problem };
  }

  get details(): OptionErrorOptions & { problem: string } {
    return this.#details;
  }

  messageIn(words: OptionWords): string {
    return format(this.#details.problem, this.#details, words);
  }
}

/** An error's message without its advice. */
export function problemOf(error: Error): string {
  return error instanceof OptionError ? error.details.problem : error.message;
}

/** A failure of the STUN servers that were named. */
export function serverError(code: ErrorCode, problem: string, ...advice: Advice[]): OptionError {
  return new OptionError(code, problem, { option: 'servers', advice });
}

function format(problem: string, { advice = [] }: OptionErrorOptions, words: OptionWords): string {
  return problem + advice.map((sentence) => sentence(words)).join('');
}
