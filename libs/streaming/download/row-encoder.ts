/** Turns rows into the text of one response, a batch at a time. */
export interface RowEncoder {
  /** Reads the row at once, since a source may reuse the object. Returns about how much is held. */
  add(row: unknown): number;
  /** Hands over the text of the rows added since the last call. */
  take(): string;
  /** The last rows, and whatever closes the document. */
  finish(): string;
}
