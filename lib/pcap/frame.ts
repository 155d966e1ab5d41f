/** One packet of a capture. `bytes` is the reader's own window, valid only during the callback. */
export interface Frame {
  /** From 1, as Wireshark counts. */
  readonly number: number;
  /** Milliseconds since 1970. */
  readonly time: number;
  readonly linkType: number;
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
  /** Whether the capturing host sent it, where the file says so. */
  readonly isOutgoing: boolean | undefined;
}

/** A file format, as a series of records that state their own length. */
export interface RecordFormat {
  /** Enough to tell a record's length. */
  readonly headerBytes: number;
  /** The whole length of the record at `at`, or none if the header is damaged. */
  lengthAt(bytes: Buffer, at: number): number | undefined;
  /** The packet in a whole record, if it holds one. */
  read(bytes: Buffer, at: number, length: number): Frame | undefined;
}

export class ByteOrder {
  readonly isLittle: boolean;

  constructor(isLittle: boolean) {
    this.isLittle = isLittle;
  }

  uint16(bytes: Buffer, at: number): number {
    const first = bytes[at] ?? 0;
    const second = bytes[at + 1] ?? 0;
    return this.isLittle ? first | (second << 8) : (first << 8) | second;
  }

  uint32(bytes: Buffer, at: number): number {
    const first = this.uint16(bytes, at);
    const second = this.uint16(bytes, at + 2);
    return this.isLittle ? second * 0x10000 + first : first * 0x10000 + second;
  }
}
