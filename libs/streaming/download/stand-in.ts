/**
 * The empty array that interceptors get in place of the rows, for a route where nothing serializes
 * them. An interceptor that goes through its items means to change rows, perhaps to hide a field,
 * and never will. Failing the request is better than sending what it would have hidden.
 */
export function guardedStandIn(where: string): unknown[] {
  const refuse = (): never => {
    throw new TypeError(
      `${where}: an interceptor transforms the items of the result, but streamed rows do not ` +
        'pass through it. Give the same transformation in @StreamResponse({ serialize }).',
    );
  };
  return Object.defineProperties([], { map: { value: refuse }, forEach: { value: refuse } });
}
