/** Names where two bodies part: a path such as `items[2].price` in JSON. It shows no value. */
export function firstDifference(stored: Buffer, fresh: Buffer): string | undefined {
  if (stored.equals(fresh)) return undefined;
  try {
    const path = pathBetween(JSON.parse(stored.toString()), JSON.parse(fresh.toString()));
    return path?.replace(/^\./, '').slice(0, 200) || 'the body';
  } catch {
    return 'the body';
  }
}

function pathBetween(one: unknown, other: unknown): string | undefined {
  if (typeof one !== 'object' || typeof other !== 'object' || !one || !other)
    return one === other ? undefined : '';
  for (const name of new Set([...Object.keys(one), ...Object.keys(other)])) {
    const rest = pathBetween(Reflect.get(one, name), Reflect.get(other, name));
    // A name that no program would declare is data, such as an address in a map.
    const step = Array.isArray(one) ? `[${name}]` : /^[a-z_$]\w*$/i.test(name) ? `.${name}` : '.*';
    if (rest !== undefined) return step + rest;
  }
  return undefined;
}
