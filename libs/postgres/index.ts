export { postgresTracker } from './postgres-tracker.js';
export type { PostgresTrackerOptions } from './tracker.options.js';
export { triggerSql } from './outside/trigger-sql.js';
