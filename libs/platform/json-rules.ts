/** What an application has set up in its framework that can hide a field of a JSON response. */
export interface JsonRules {
  /** Turns a result into JSON as a plain route would. Absent where `JSON.stringify` does. */
  readonly stringify?: (result: unknown) => string;
  /** Names something that gets whole results, and so cannot be given a part of one. */
  readonly opaqueHook?: string;
}
