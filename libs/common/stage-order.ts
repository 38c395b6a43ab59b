/** Outermost first. The order is fixed here, so the order of decorators does not matter. */
export const STAGE_ORDER = [
  'compression',
  'responseCache',
  'validation',
  'evictCache',
  'outputCache',
  'streaming',
] as const;

export type StageName = (typeof STAGE_ORDER)[number];
