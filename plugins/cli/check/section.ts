/** One part of what `stunmux check` prints. */
export interface Section {
  readonly exitCode: 0 | 1 | 2;
  /** Its first line is the verdict. */
  readonly text: string;
  /** The fields that it adds to the JSON object. */
  readonly json: object;
}
