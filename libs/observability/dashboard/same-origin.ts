import type { IncomingHttpHeaders } from 'node:http';

/** A form or a link cannot send it, and a script on another site needs a preflight to. */
export const DASHBOARD_HEADER = 'x-cache-dashboard';

/** The application's CORS settings may let any preflight pass, so the header alone is not enough. */
export function isFromDashboard(headers: IncomingHttpHeaders): boolean {
  if (headers[DASHBOARD_HEADER] === undefined) return false;
  const { origin, host = headers[':authority'], 'sec-fetch-site': site } = headers;
  if (site !== undefined) return site === 'same-origin';
  // Browsers send Sec-Fetch-Site only to HTTPS and localhost.
  return origin === undefined || (URL.canParse(origin) && new URL(origin).host === host);
}
